"""Agents that a lab calls directly, with its own units, masks and faults."""

import numpy as np
import pytest
import stim

from selfcal_agents import Learned, MaskedSPSA, ModelBased
from selfcal_benchmarks.diagnosis import diagnose
from selfcal_benchmarks.loading import registry
from selfcal_gym import Problem, problem_of

CIRCUIT = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=6)
PROBLEM = problem_of(CIRCUIT, 4, noise=1e-3)
LINE = np.array([place[:2] == [2, 2] for place in CIRCUIT.get_detector_coordinates().values()])


def calibrated(
    agent, seed, shots, unit=1, curvature=0.015, spoil=lambda rates, clock: rates, slew=np.inf, told=False
):
    """The mean rate over the best, after so many shots. It starts near 1.4."""
    rng, clock, at = np.random.default_rng(seed), 0, np.zeros(PROBLEM.num_controls)
    best = rng.choice([-1, 1], len(at)) * rng.uniform(0.5, 1, len(at)) * (0.0007 / curvature) ** 0.5

    def exact(control):
        errors = 0.004 + curvature * ((control / unit - best) ** 2).reshape(-1, 4).sum(axis=1)
        return -np.expm1(-PROBLEM.incidence @ errors) / 2

    while clock < shots:
        applied = np.array([at := at + (probe - at).clip(-slew, slew) for probe in agent.ask()])
        rates = rng.binomial(agent.shots, [*map(exact, applied)]) / agent.shots
        clock += len(rates) * agent.shots
        agent.tell(spoil(rates, clock), **({"applied": applied} if told else {}))
    return exact(agent.recommend()).mean() / exact(unit * best).mean()


@pytest.mark.parametrize(
    "name",
    [
        "spsa",
        "lspsa",
        "masked-spsa",
        "masked-pg",
        "masked-ppo",
        "pagd",
        "adept",
        "gate-rule",
        "model-based",
        "ppo",
    ],
)
def test_default_probes_in_a_wide_box_get_a_warning(name):
    with pytest.warns(UserWarning, match="tiny beside bounds of -50 to 50"):
        registry.load_agent(name)(Problem([[1]], bounds=(-50, 50)), 0)


@pytest.mark.filterwarnings("error")
def test_a_radius_in_the_units_of_the_box_works():
    problem = Problem(PROBLEM.incidence, 4, PROBLEM.detector_group, (-50, 50))
    assert calibrated(ModelBased(problem, 0, radius=10), 0, 4e5, unit=50) < 1.1


@pytest.mark.parametrize("agent", [MaskedSPSA, ModelBased, Learned])
def test_probes_that_saturate_the_detectors_get_a_warning(agent):
    with pytest.warns(UserWarning, match="first probes give rates near 0.5"):
        calibrated(agent(PROBLEM, 0), 0, 5000, curvature=15)


def test_model_based_learns_from_where_a_slow_instrument_was():
    blind, told = (calibrated(ModelBased(PROBLEM, 0), 0, 8e5, slew=0.05, told=t) for t in (False, True))
    assert told < blind


@pytest.mark.long
def test_learned_starts_on_every_seed():
    assert max(calibrated(Learned(PROBLEM, seed), seed, 6e5) for seed in range(10)) < 1.25


@pytest.mark.parametrize("rate", [0.0, 0.5, 1.0])
def test_learned_stays_calibrated_when_a_readout_breaks(rate):
    rng = np.random.default_rng(0)

    def spoil(rates, clock):
        return np.where(LINE & (clock > 4e5), rng.binomial(500, rate, rates.shape) / 500, rates)

    assert calibrated(Learned(PROBLEM, 0), 0, 9e5, spoil=spoil) < 1.2


def test_masked_entries_are_refused():
    problem, agent = problem_of(CIRCUIT, pairs=True, noise=1e-3), MaskedSPSA(PROBLEM, 0)
    masked = np.ma.masked_array(np.zeros((len(agent.ask()), PROBLEM.num_detectors)))
    masked[0, 0] = np.ma.masked
    calls = agent.tell, problem.fold, problem.pair_rates, lambda events: diagnose(CIRCUIT, events, noise=1e-3)
    for call in calls:
        for given in (masked, list(masked)):
            with pytest.raises(ValueError, match="has masked entries"):
                call(given)
    agent.tell(np.ma.masked_array(masked.data))
