"""The model-based agent does no harm; `selfcal study robustness` holds the full grid."""

import dataclasses

import numpy as np
import pytest

from selfcal_agents import ModelBased
from selfcal_agents.model_based.belief import Belief
from selfcal_agents.model_based.guard import Guard
from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.studies.agents.one_gate import one_gate
from selfcal_gym import Drift, Hardware, Problem

STILL_FLOORS = {"defects": 0, "floor_wander": 0, "bursts": 0}
FAST = {"name": "sinusoid", "period": 15_000}


def result(agent="model-based", preset="tuned", budget=2e6, settings=None, **env):
    return run("SurfaceCalib-v0", agent, env=env, preset=preset, settings=settings, budget=budget, seed=1020)


@pytest.mark.parametrize(
    "drift",
    ["none", FAST, {"name": "walk", "amplitude": 0.04}, {"name": "walk", "time": 2e4, "grid": 1e3}],
    ids=str,
)
def test_does_no_harm_on_drift_too_mild_or_too_fast_to_follow(drift):
    assert result(drift=drift).harm < 1.02


@pytest.mark.parametrize("fault", ["defects", "floor_wander", "bursts"])
def test_takes_no_floor_for_a_setpoint(fault):
    assert result(preset=None, drift="none", hardware=Hardware.only(fault)).harm < 1.02


@pytest.mark.parametrize("drift", ["none", FAST], ids=str)
def test_does_no_harm_with_long_windows_and_every_fault(drift):
    env = {"drift": drift, "hardware": "superconducting", "base_error": 3e-3}
    assert result(budget=4e7, settings={"shots": 20_000}, **env).harm < 1.02


@pytest.mark.long
def test_does_no_harm_with_long_windows_on_any_seed():
    env = {"drift": FAST, "hardware": "superconducting", "base_error": 3e-3}
    arguments = {"env": env, "budget": 4e7, "settings": {"shots": 20_000}}
    assert (
        max(run("SurfaceCalib-v0", "model-based", seed=s, **arguments).harm for s in range(100, 130)) < 1.02
    )


def wrong_learn(self, evidence, level, elapsed):
    """A belief that walks its setpoint away, whatever it measures."""
    self.setpoint = np.minimum(self.setpoint + 0.02, 0.5)
    self.peak = self.stake(self.setpoint)


@pytest.mark.parametrize("drift", ["none", FAST], ids=str)
def test_the_guard_bounds_the_harm_of_a_wrong_belief(monkeypatch, drift):
    monkeypatch.setattr(Belief, "learn", wrong_learn)
    assert result(drift=drift, budget=4e6).harm < 1.02
    monkeypatch.setattr(Guard, "margin", np.inf)
    assert result(drift=drift, budget=4e5).harm > 1.5


def test_a_late_jump_is_not_taken_for_harm():
    runs = (
        run(
            "SurfaceCalib-v0",
            "model-based",
            env={"drift": {"name": "step", "time": 2e5}},
            budget=3e5,
            seed=seed,
        )
        for seed in range(20, 30)
    )
    assert min(each.scores["gap_closed"] for each in runs) > 0.5


@pytest.mark.parametrize("amplitude", [0.13, 0.17])
def test_does_no_harm_on_rydberg_atoms_under_a_small_fast_drift(amplitude):
    env = {"drift": {**FAST, "amplitude": amplitude}}
    assert run("Rydberg412-v0", "model-based", env=env, preset="tuned", seed=1020).harm < 1.02


def test_moving_floors_cost_little_regret():
    still, moving = (result(hardware={**floors, "latency": 0}) for floors in (STILL_FLOORS, {}))
    assert moving.scores["regret"] < 1.1 * still.scores["regret"]


class Freezes(Drift):
    """Too fast to follow for 500,000 shots, and then still. The level shows no change."""

    def draw(self, num_controls, rng):
        phases = rng.uniform(0, 2 * np.pi, num_controls)
        return lambda clock: 0.3 * np.sin(min(clock, 5e5) / 500 + phases)


def test_resumes_when_probing_pays_again():
    assert result(drift=Freezes(), budget=1.5e6).scores["gap_closed"] > 0.85


@pytest.mark.parametrize(
    "device",
    [{"ones": True}, {"ceiling": 0.01}, {"unevenness": 100}, {"dead": 0.5}, {"code": "colour"}],
    ids=str,
)
def test_closes_a_step_on_a_device_that_breaks_an_assumption(device):
    assert run("StressCalib-v0", "model-based", env=device, budget=1e6, seed=1020).scores["gap_closed"] > 0.9


def test_one_gate_that_jumps_is_found_as_one_gate():
    found = one_gate("model-based", 5, 1020)
    assert found.own > 0.9 and found.others < 0.2 and found.widened <= 5


def test_leaves_a_device_that_never_errs_alone():
    agent = ModelBased(Problem(np.eye(3)), 0)
    for _ in range(50):
        assert not agent.ask().any()
        agent.tell(np.zeros((len(agent.ask()), 3)))


@pytest.mark.parametrize(("unit", "weight"), [(2**-10, 1), (2**10, 1), (1, 2**12)])
def test_the_units_of_controls_and_incidence_do_not_matter(unit, weight):
    def final(unit, weight):
        device = make_device("SurfaceCalib-v0", {})
        device.reset(0)
        problem = device.problem
        problem = dataclasses.replace(problem, incidence=weight * problem.incidence, bounds=(-unit, unit))
        agent = ModelBased(problem, 0, radius=0.2 * unit)
        for _ in range(12):
            agent.tell(device.measure(agent.ask() / unit, agent.shots))
        return agent.recommend() / unit

    plain = final(1, 1)
    assert np.abs(plain).max() > 0.1
    np.testing.assert_allclose(final(unit, weight), plain, atol=1e-4)
