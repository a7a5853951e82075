"""SPSA, LSPSA and masked policy gradient."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from selfcal_agents import LSPSA, SPSA, MaskedPG, MaskedSPSA, lspsa
from selfcal_agents.locality import colour_gates
from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_gym import Problem


@given(arrays(bool, st.tuples(st.integers(1, 12), st.integers(1, 12))).filter(np.any))
def test_no_detector_sees_a_colour_twice(links):
    colours = colour_gates(Problem(links))
    assert all(len(set(colours[row])) == row.sum() for row in links)


@pytest.mark.parametrize(("distance", "most"), [(3, 19), (5, 26), (9, 26)])
def test_colours_do_not_grow_with_distance(distance, most):
    assert colour_gates(make_device("SurfaceCalib-v0", {"distance": distance}).problem).max() + 1 <= most


@pytest.mark.parametrize(("agent_class", "draws", "shots"), [(LSPSA, 150, 10**6), (MaskedSPSA, 6000, 10**6)])
def test_masked_gradients_are_unbiased(agent_class, draws, shots):
    device = make_device("SurfaceCalib-v0", {"distance": 3, "params_per_gate": 2})
    device.reset(0)
    steps = 1e-4 * np.eye(82)
    exact = (device.expected_rates(steps) - device.expected_rates(-steps)).mean(axis=1) / 2e-4
    # So small a step leaves the control in place, and reveals each estimate.
    agent = agent_class(device.problem, 0, radius=0.02, rule="constant", learning_rate=1e-6, decay=None)
    path = [agent.recommend()]
    for _ in range(draws):
        agent.tell(device.measure(agent.ask(), shots))
        path.append(agent.recommend())
    estimates = -np.diff(path, axis=0) / 1e-6
    z = (estimates.mean(axis=0) - exact) / estimates.std(axis=0) * np.sqrt(draws)
    assert np.abs(z).max() < 4
    assert estimates.mean(axis=0) @ exact / (exact @ exact) == pytest.approx(1, abs=0.04)


def test_lspsa_asks_a_large_sweep_in_parts(monkeypatch):
    device = make_device("SurfaceCalib-v0", {"distance": 3})

    def first_step():
        agent, asked = LSPSA(device.problem, 0, rule="constant"), 0
        while not agent.recommend().any():
            asked += len(agent.ask())
            agent.tell(device.expected_rates(agent.ask()))
        assert asked == 2 * 5 * 19
        return agent.recommend()

    whole = first_step()
    monkeypatch.setattr(lspsa, "_MAX_ENTRIES", 205 * 7)
    np.testing.assert_allclose(first_step(), whole, atol=1e-12)


@pytest.mark.parametrize("rule", ["constant", "decaying", "momentum", "adam"])
@pytest.mark.filterwarnings("ignore:the first probes give rates near 0.5")
def test_spsa_finds_a_minimum_and_probes_inside_the_box(rule):
    agent = SPSA(Problem([[1]], 2), 0, radius=0.1, rule=rule)
    for _ in range(1500):
        probes = agent.ask()
        np.testing.assert_allclose(np.abs(probes[0] - probes[1]), 0.2)
        agent.tell(0.05 * (probes[:, :1] - 0.4) ** 2 + 0.001 * (probes[:, 1:] - 20) ** 2)
    assert agent.recommend() == pytest.approx([0.4, 0.9], abs=0.15)


def test_spsa_can_recommend_the_mean_iterate():
    last, mean = (SPSA(Problem([[1]]), 0, average=average) for average in (False, True))
    iterates = [last.recommend()]
    for _ in range(10):
        for agent in (last, mean):
            agent.tell(0.1 * (agent.ask() - 0.5) ** 2)
        iterates.append(last.recommend())
    assert mean.recommend() == pytest.approx(np.mean(iterates))


def test_masked_pg_steps_as_the_paper_states():
    links = np.array([[1, 0], [1, 1], [0, 1]])
    agent, rng = MaskedPG(Problem(links), 0, **MaskedPG.presets["paper"]), np.random.default_rng(0)
    theta, baseline, m, v = np.array([[0, 0], np.log([0.05, 0.05])]), None, 0, 0
    for epoch in range(1, 6):
        candidates, rewards = agent.ask(), -rng.uniform(0, 0.1, (40, 3))
        agent.tell(-rewards)
        baseline = rewards.mean(axis=0) if baseline is None else baseline
        advantage, sigma = (rewards - baseline) @ links / 3, np.exp(theta[1])
        offsets = candidates - theta[0]
        scores = [offsets / sigma**2, offsets**2 / sigma**2 - 1]
        gradient = -np.mean(advantage * np.array(scores), axis=1) - [[0], [3e-4]]
        m, v = 0.9 * m + 0.1 * gradient, 0.999 * v + 0.001 * gradient**2
        theta -= [[0.01], [0.005]] * (m / (1 - 0.9**epoch)) / (np.sqrt(v / (1 - 0.999**epoch)) + 1e-8)
        baseline = baseline - 0.1 * 2 * (baseline - rewards.mean(axis=0))
        np.testing.assert_allclose(agent.recommend(), theta[0], atol=1e-12)


@pytest.mark.parametrize(
    ("distance", "published"), [(3, 0.0145), pytest.param(5, 0.0182, marks=pytest.mark.long)]
)
def test_masked_pg_reproduces_table_one_and_its_slow_rise(distance, published):
    result = run("SurfaceCalib-v0", "masked-pg", env={"distance": distance}, preset="paper", budget=1.6e9)
    assert result.scores["final_rate"] == pytest.approx(published, rel=0.1)
    assert np.mean(result.curve["rate"][-5:]) > 1.03 * min(result.curve["rate"])


@pytest.mark.parametrize("drift", ["step", "linear", "sinusoid"])
def test_spsa_at_the_papers_step_calibrates_rydberg_atoms(drift):
    scores = run("Rydberg412-v0", "spsa", env={"drift": drift}, preset="paper", budget=2e6).scores
    assert scores["gap_closed"] > (0.95 if drift == "step" else 0.6)
