"""Pairs in the JAX envs."""

import gymnasium
import jax
import numpy as np
import pytest

from selfcal_gym import Hardware, functional
from selfcal_gym.gates.signals import Signals

ID, GROUPS = "SurfaceCalib-v0", 50


@pytest.mark.parametrize("hardware", [None, Hardware(bursts=2e-3)])
def test_jax_has_the_pairs_of_the_numpy_env(hardware):
    arguments = {"pairs": True, "hardware": hardware, "drift": "none", "base_error": 5e-3, "shots": 100_000}
    env, params = functional.make(ID, **arguments)
    keys = jax.random.split(jax.random.key(0), 8000)
    ours = np.asarray(jax.vmap(env.reset, (0, None))(keys, params)[0], float)
    device = gymnasium.make(ID, fold=True, **arguments).unwrapped.device
    problem = device.problem
    theirs = np.hsplit(device.measure(np.zeros((8000, 205)), 100_000, pairs=True), [48])
    found, expected = (
        Signals(problem).read(*each) for each in ((ours[:, problem.detector_group], ours[:, 16:]), theirs)
    )
    assert ours.shape[1:] == env.observation_space().shape == (16 + GROUPS,)
    assert (np.abs(found.mean(axis=1) - expected.mean(axis=1)) < 0.1 * expected.std(axis=1)).all()
    assert np.abs((np.cov(found) - np.cov(expected)) / np.outer(*[expected.std(axis=1)] * 2)).max() < 0.12


@pytest.mark.long
def test_a_jax_step_with_pairs_has_the_plain_reward_and_a_gradient():
    (env, params), key = functional.make(ID, pairs=True, distance=2), jax.random.key(0)
    state, problem = env.reset(key, params)[1], env.problem
    observation, _, reward, *_ = env.step(key, state, state.control, params)
    assert float(reward) == pytest.approx(-np.asarray(observation)[problem.detector_group].mean(), rel=1e-5)
    slope = jax.grad(lambda action: env.step(key, state, action, params)[0][-1])(state.control)
    assert np.isfinite(slope).all() and slope.any()
