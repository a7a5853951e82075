"""The search, on made-up scores."""

import math

import pytest

from selfcal_benchmarks import tuning
from selfcal_benchmarks.results.records import Outcome, record_of
from selfcal_benchmarks.suites.reader import load_suite


def outcome(regret):
    return Outcome(error="failed") if regret is None else Outcome(scores={"regret": regret}, curve={})


@pytest.fixture
def search(monkeypatch):
    def run(space, regret, suite="tuning", **options):
        def execute(jobs):
            scores = [regret(**{name: job.agent.settings[name] for name in space}) for job in jobs]
            return [record_of(job, outcome(score), {}) for job, score in zip(jobs, scores, strict=True)]

        monkeypatch.setattr(tuning, "search_space", lambda agent: space)
        return tuning.tune(load_suite(suite).only("d=5 step"), "pagd", 12, execute, **options)

    return run


def distance(value, best):
    return 1 + abs(math.log(value / best))


def test_a_tuple_is_a_setting_like_any_other(search):
    space = {"restarts": [(3, 4), (1, 2), (5, 6)]}
    assert search(space, lambda restarts: sum(restarts)) == {"tuned": {"restarts": (1, 2)}}


def test_a_search_widens_until_its_best_is_inside(search):
    space = {"beta": [1.0, 2.0], "gradient_probes": [8, 16]}
    found = search(space, lambda beta, gradient_probes: distance(beta, 8) * distance(gradient_probes, 2))
    assert found == {"tuned": {"beta": 8.0, "gradient_probes": 2}}


def test_widening_ends_at_a_failure_and_at_the_fewest_shots(search):
    space = {"shots": [800, 1600], "radius": [0.2, 0.4]}
    found = search(space, lambda shots, radius: shots / radius if radius <= 1 else None)
    assert found == {"tuned": {"shots": 500, "radius": 0.8}}


def test_the_hardware_preset_is_searched_with_the_shots_given(search):
    found = search(
        {"shots": [500]}, lambda shots: distance(shots, 7000), "tuning-hardware", shots=[2e3, 7e3, 2e4]
    )
    assert found == {"hardware": {"shots": 7000}}


@pytest.mark.parametrize(("tuned_on", "ranked_on"), [("tuning", "standard"), ("tuning-hardware", "hardware")])
def test_tuning_has_its_suites_drifts_and_other_seeds(tuned_on, ranked_on):
    tuned, ranked = (load_suite(name).tasks for name in (tuned_on, ranked_on))
    assert all(any(task.spec.args.items() <= other.spec.args.items() for other in ranked) for task in tuned)
    assert not {seed for task in tuned for seed in task.seeds} & {
        seed for task in ranked for seed in task.seeds
    }
