"""Policies whose gates talk: `problem.neighbours`, and the keyword `problem`."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from selfcal_gym import Problem, functional
from selfcal_gym.rl import PerGate, as_agent, parallel_env


def problem_at(distance, **arguments):
    return gymnasium.make("SurfaceCalib-v0", distance=distance, **arguments).unwrapped.problem


@given(arrays(float, (5, 4), elements=st.sampled_from([0, 0, 0.3, 1])).filter(np.any))
def test_neighbours_are_the_cosines_of_the_gates_detectors(incidence):
    neighbours = Problem(incidence).neighbours.toarray()
    for (first, second), value in np.ndenumerate(neighbours):
        one, other = incidence[:, first], incidence[:, second]
        lengths = np.linalg.norm(one) * np.linalg.norm(other)
        assert value == pytest.approx(one @ other / lengths if lengths else 0)


def test_a_gate_has_few_neighbours_however_large_the_code():
    small, large = (np.diff(problem_at(d).neighbours.indptr).max() for d in (7, 11))
    assert small == large < problem_at(7).num_gates / 2


def in_numpy(rows, problem):
    return np.tanh(problem.neighbours @ rows[:, :6])


def with_memory(rows, state, problem):
    return in_numpy(rows, problem), state


def in_jax():
    import jax.numpy as jnp

    return lambda rows, *, problem: jnp.tanh(jnp.array(problem.neighbours.toarray()) @ rows[:, :6])


def in_torch():
    import torch

    class Mixer(torch.nn.Module):
        def forward(self, rows, problem):
            return torch.tanh(torch.tensor(problem.neighbours.toarray(), dtype=rows.dtype) @ rows[:, :6])

    return Mixer()


def control_after_three_steps(policy, env, problem):
    agent, rng = as_agent(policy, env)(problem, 0), np.random.default_rng(0)
    for _ in range(3):
        agent.tell(rng.uniform(0.02, 0.03, (len(agent.ask()), problem.num_detectors)))
    return agent.recommend()


@pytest.mark.parametrize("make_policy", [lambda: with_memory, in_jax, in_torch])
def test_a_graph_policy_acts_alike_in_each_library_on_a_larger_device(make_policy):
    envs, problem = PerGate(gymnasium.make_vec("SurfaceCalib-v0", 2)), problem_at(5)
    expected = control_after_three_steps(in_numpy, envs, problem)
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(control_after_three_steps(make_policy(), envs, problem), expected, atol=1e-4)


@pytest.mark.parametrize(
    "make_env",
    [
        lambda: PerGate(gymnasium.make("SurfaceCalib-v0")),
        lambda: PerGate(gymnasium.make_vec("SurfaceCalib-v0", 3)),
        lambda: parallel_env("SurfaceCalib-v0"),
        lambda: functional.PerGate(functional.make("SurfaceCalib-v0")[0]),
    ],
)
@pytest.mark.parametrize("params", [2, 5, 12])
def test_the_rows_are_the_gates_of_one_device(make_env, params):
    """Also where a gate has more controls than in training, and is taken in pieces."""

    def policy(rows, problem):
        assert len(rows) == problem.num_gates
        return np.outer(np.arange(len(rows)) == 7, np.ones(6))

    problem = problem_at(2, params_per_gate=params)
    control = control_after_three_steps(policy, make_env(), problem)
    assert np.flatnonzero(control.reshape(-1, params).any(axis=1)).tolist() == [7]


def test_a_flat_policy_gets_its_one_observation():
    def policy(observation, problem):
        assert observation.shape == (problem.num_detectors,)
        return np.ones(problem.num_controls)

    control = control_after_three_steps(policy, gymnasium.make("SurfaceCalib-v0"), problem_at(3))
    np.testing.assert_allclose(control, 3 * 0.05)
