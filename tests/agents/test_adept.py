"""ADEPT: its groups and its parabola."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from selfcal_agents import Adept
from selfcal_gym import Problem

PLAIN = {"gain": 1, "damping": 0, "memory": 1}


def visit(agent, rates):
    probes = agent.ask()
    agent.tell(rates(probes))
    return probes


@given(arrays(bool, st.tuples(st.integers(1, 8), st.integers(1, 8))).filter(np.any), st.integers(1, 4))
def test_a_cycle_probes_each_seen_control_twice_and_never_two_on_a_detector(links, groups):
    agent, counts = Adept(Problem(links, 2), 0, groups=groups), np.zeros((links.shape[1], 2))
    while counts.sum() < 4 * links.any(axis=0).sum():
        moved = visit(agent, lambda probes: np.zeros((len(probes), len(links)))) != 0
        moved = moved.reshape(len(moved), -1, 2)
        assert 3 <= len(moved) <= 1 + 2 * groups and not moved[0].any()
        assert (moved.sum(axis=2) @ links.T).max() == 1
        counts += moved.sum(axis=0)
    assert (counts == 2 * links.any(axis=0)[:, None]).all()


@pytest.mark.parametrize("bounds", [(-1, 1), (-0.2, 1), (-0.01, 1), (0, 1), (0, 0.35)])
def test_one_visit_lands_every_gate_on_its_vertex(bounds):
    incidence = np.array([[1, 2, 0], [0, 1, 0.5], [0, 0, 3]])
    setpoint, curvature = np.array([0.3, 0.1, 0.2]), np.array([0.01, 0.05, 0.02])
    agent = Adept(Problem(incidence, bounds=bounds), 0, radius=0.4, **PLAIN)
    visit(agent, lambda probes: 0.02 + curvature * (probes - setpoint) ** 2 @ incidence.T)
    np.testing.assert_allclose(agent.recommend(), setpoint, atol=1e-12)


def test_the_vertex_is_that_of_a_fit_through_the_three_probes():
    def rates(probes):
        return 0.01 * np.cosh(4 * (probes - 0.15))

    agent = Adept(Problem([[1]], bounds=(-0.25, 1)), 0, radius=0.4, **PLAIN)
    probes = visit(agent, rates)[:, 0]
    second, first, _ = np.polyfit(probes, rates(probes), 2)
    assert agent.recommend()[0] == pytest.approx(-first / (2 * second))


@pytest.mark.parametrize(
    ("settings", "curvature", "expected"),
    [({"gain": 0.5}, 0.1, 0.15), ({"damping": 2}, 0.1, 0.1), ({"radius": 0.2}, 0.1, 0.2), ({}, -0.1, 0)],
)
def test_what_shortens_a_step(settings, curvature, expected):
    agent = Adept(Problem([[1]]), 0, **{**PLAIN, **settings})
    visit(agent, lambda probes: 0.2 + curvature * (probes - 0.3) ** 2)
    assert agent.recommend()[0] == pytest.approx(expected)


def test_the_curvature_is_averaged_over_visits():
    agent = Adept(Problem([[1]]), 0, gain=1, damping=0)
    visit(agent, lambda probes: 0.3 * probes**2)
    visit(agent, lambda probes: 0.1 * (probes - 0.2) ** 2)
    assert agent.recommend()[0] == pytest.approx(0.2 * 0.1 / np.mean([0.3, 0.1]))


@pytest.mark.parametrize("bad", [{"radius": 0}, {"gain": 3}, {"damping": -1}, {"memory": 0}, {"groups": 0}])
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        Adept(Problem([[1]]), 0, **bad)
