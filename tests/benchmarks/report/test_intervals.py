"""The bootstrap over tasks, and ties."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import trim_mean

from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.report.ranking import Results, bootstrap, rank

made_up = runpy.run_path(str(Path(__file__).parents[2] / "data" / "made_up.py"))
records, grid = made_up["records"], made_up["grid"]


def on_tasks(name, regrets):
    """Two equal seeds on each of as many unrelated tasks."""
    return [run for task, regret in enumerate(regrets) for run in records(name, [regret] * 2, f"t{task}")]


@given(st.lists(st.floats(0, 5) | st.just(np.inf), min_size=1, max_size=13))
def test_the_interquartile_mean_is_scipys(values):
    assert bootstrap.iqm(np.array(values)) == pytest.approx(trim_mean(values, 0.25))


def test_the_interval_over_tasks_is_that_of_drawing_devices_drifts_and_seeds():
    rng = np.random.default_rng(1)
    regret = 1 + rng.normal(0, 0.1, (4, 1, 1)) + rng.normal(0, 0.1, (1, 3, 1)) + rng.normal(0, 0.1, (4, 3, 3))
    runs = grid("a", lambda d, drift, seed: regret[d, int(drift), seed], range(4), "012", seeds=3)
    shapes = [(4, 1, 1), (1, 3, 1), (4, 3, 3)]
    drawn = regret[
        tuple(rng.integers(n, size=(8000, *shape)) for n, shape in zip((4, 3, 3), shapes, strict=True))
    ]
    low, high = np.quantile(trim_mean(drawn.reshape(8000, -1), 0.25, axis=1), [0.025, 0.975])
    assert rank(Results(runs)).task_interval[0] == pytest.approx([low, high], abs=0.05 * (high - low))


def test_a_gap_that_rests_on_the_choice_of_tasks_is_a_tie():
    runs = on_tasks("a", [0.5] * 8) + on_tasks("b", [0.3, 0.8] * 4)
    table = Leaderboard(runs)
    assert [row["rank"] for row in table] == ["1=", "1="]
    assert (table["b"]["95% interval"], table["b"]["over tasks"]) == ("0.550 to 0.550", "0.300 to 0.800")


def test_a_gap_on_one_drift_is_a_tie_however_many_devices_repeat_it():
    gap = {"step": -0.01, "walk": -0.01, "jumps": 0.2, "linear": 0.2}
    runs = grid("a", lambda *_: 0.5, range(20), gap) + grid(
        "b", lambda d, drift, _: 0.5 + gap[drift], range(20), gap
    )
    assert rank(Results(runs)).ranks == [1, 1]
    unrelated = on_tasks("a", [0.5] * 80) + on_tasks("b", [0.5 + each for each in gap.values()] * 20)
    assert rank(Results(unrelated)).ranks == [1, 2]


def test_a_steady_gap_is_no_tie_though_the_intervals_overlap():
    regrets = np.linspace(0.1, 0.9, 12)
    ranking = rank(Results(on_tasks("a", regrets) + on_tasks("b", regrets + 0.01)))
    assert ranking.ranks == [1, 2] and ranking.task_interval[1, 0] < ranking.task_interval[0, 1]
    assert ranking.gaps == pytest.approx(np.full((2, 1, 2), 0.01))


def test_only_agents_that_all_tie_share_a_rank_and_other_ties_are_named():
    table = Leaderboard(
        on_tasks("wild", [0.1, 0.8] * 4) + on_tasks("b", [0.5] * 8) + on_tasks("c", [0.6] * 8)
    )
    assert [(row["rank"], row["agent"]) for row in table] == [("1=", "wild"), ("1=", "b"), ("3", "c")]
    assert "though their ranks differ: c with wild." in str(table)


def test_one_task_gives_no_interval_over_tasks():
    table = Leaderboard(records("a", [0.1, 0.2]))
    assert table["a"]["over tasks"] == "none" and "say nothing of other tasks" in str(table)
