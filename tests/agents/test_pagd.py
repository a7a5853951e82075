import tracemalloc

import numpy as np
import pytest

from selfcal_agents import PAGD, LocalPAGD
from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_gym import Problem


def saddle(controls):
    """A strict saddle at 0, and minima of 0.1 at (0, +-0.5)."""
    x, y = controls.T
    return (0.1 + 0.2 * x**2 + 0.8 * (y**2 - 0.25) ** 2)[:, None]


@pytest.mark.parametrize("agent_class", [PAGD, LocalPAGD])
def test_leaves_a_strict_saddle_by_its_curvature(agent_class):
    h = 1e-6 * np.eye(2)
    assert not (saddle(h) - saddle(-h)).any()  # so gradient descent stays for ever
    # With beta so large, noise in the gradient cannot do the escaping.
    agent = agent_class(Problem([[1]], 2), 0, radius=0.02, hessian_probes=300, beta=1e9, rho=8)
    for _ in range(40):
        agent.tell(saddle(agent.ask()))
    assert saddle(agent.recommend()[None]) < 0.1 + 0.5 * 0.05


def test_stops_at_a_minimum_and_restarts_at_a_known_jump():
    agent = PAGD(Problem([[1]], 2), 0, shots=1, radius=0.002, beta=1, epsilon=0.005, restarts=[20_000])
    clock, held = 0, []
    for target, until in ((0.3, 20_000), (-0.4, 40_000)):
        while clock < until:
            probes = agent.ask()
            clock += len(probes)
            agent.tell(0.2 * ((probes - target) ** 2).sum(axis=1, keepdims=True))
        assert agent.stopped and len(agent.ask()) == 1
        held.append(agent.recommend())
    np.testing.assert_allclose(held, [[0.3, 0.3], [-0.4, -0.4]], atol=0.02)


@pytest.mark.parametrize("agent_class", [PAGD, LocalPAGD])
def test_lowest_eigenpair_is_that_of_the_dense_estimate(agent_class):
    problem, rng = make_device("SurfaceCalib-v0", {"params_per_gate": 2}).problem, np.random.default_rng(0)
    radius, rho = 0.05, 1e6
    agent = agent_class(problem, 0, radius=radius, gradient_probes=1, hessian_probes=5, rho=rho)
    probes = agent.ask()
    rates = rng.uniform(0, 0.1, (len(probes), 48))
    agent.tell(rates)
    escape = agent.ask()[1]  # 2 |lowest eigenvalue| / rho along its eigenvector

    w = probes[2::3] / radius
    curvatures = problem.num_gates * (rates[2::3] + rates[3::3] - 2 * rates[4::3]) / (2 * radius**2)
    seen = np.repeat(problem.incidence.toarray() > 0, 2, axis=1) | (agent_class is PAGD)
    outer = w[:, :, None] * w[:, None] - np.eye(82)
    dense = np.einsum("ik,kj,kl,ijl->jl", curvatures, seen, seen, outer, optimize=True) / (5 * 48)
    value = -np.linalg.norm(escape) * rho / 2
    assert value == pytest.approx(np.linalg.eigvalsh(dense)[0], rel=1e-3)
    assert escape @ dense @ escape / (escape @ escape) == pytest.approx(value)


@pytest.mark.parametrize("agent_class", [PAGD, LocalPAGD])
def test_holds_no_dense_hessian(agent_class):
    device = make_device("SurfaceCalib-v0", {"distance": 13})
    agent = agent_class(device.problem, 0)
    rates = device.measure(agent.ask(), agent.shots)
    tracemalloc.start()
    agent.tell(rates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4805**2 / 10


def test_lowers_the_rydberg_rate_from_outside_the_convex_region():
    env = {"drift": {"name": "step", "amplitude": 0.9}, "control_scale": 0.2}
    result = run("Rydberg412-v0", "pagd", env=env, settings={"beta": 4}, budget=4e6)
    inner, start, outer = result.device.mean_rates(np.outer([0.99, 1, 1.01], -result.device.setpoint))
    assert inner + outer < 2 * start
    assert result.scores["gap_closed"] > 0.5


def test_local_pagd_beats_pagd_at_equal_shots():
    local, plain = (
        run("SurfaceCalib-v0", name, env={"distance": 5}, preset="tuned").scores["gap_closed"]
        for name in ("local-pagd", "pagd")
    )
    assert local > plain + 0.2


def test_local_pagd_repeats_where_lanczos_runs_out_of_directions():
    """That is rare; on this seed it happens in the third update, and ARPACK then draws a new one."""
    arguments = {"env": {"drift": "sinusoid"}, "preset": "tuned", "seed": 12, "budget": 150_000}
    assert len({run("SurfaceCalib-v0", "local-pagd", **arguments).scores["regret"] for _ in range(3)}) == 1
