"""Every JAX env and view runs with float64 switched on, and is then exact."""

import gymnasium
import jax
import numpy as np
import pytest

from selfcal_gym import functional


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def rewards_of(env, action):
    """Of four steps in a scan, whose carry must keep its types across an episode's end."""

    def step(state, key):
        _, state, reward, done, _ = env.step(key, state, action)
        return state, (reward, done)

    key = jax.random.key(0)
    rewards, done = jax.lax.scan(step, env.reset(key)[1], jax.random.split(key, 4))[1]
    assert done.any()
    return rewards


def test_each_env_steps_and_has_the_exact_rates(env_spec):
    env_id, arguments = env_spec
    env, _ = functional.make(env_id, drift="none", max_episode_steps=2, **arguments)
    rewards = rewards_of(env, np.zeros(env.problem.num_controls))
    assert ((rewards > -0.5) & (rewards <= 0)).all()

    plain = gymnasium.make(env_id, drift="none", **arguments).unwrapped
    plain.reset(seed=0)
    control = np.linspace(-0.2, 0.2, env.problem.num_controls)
    ours = env.expected_rates(env.reset(jax.random.key(0))[1], control)
    np.testing.assert_allclose(ours, plain.problem.fold(plain.device.expected_rates(control)), rtol=1e-6)


@pytest.mark.parametrize(
    ("task", "view"),
    [
        ("selfcal/frontier-shared-v0", "gradient"),
        ("selfcal/pairs-surface-d3-jumps-v0", "dithered"),
        pytest.param("selfcal/frontier-chip-v0", "raw", marks=pytest.mark.long),
        pytest.param("selfcal/hardware-surface-d3-sinusoid-v0", "dithered", marks=pytest.mark.long),
    ],
)
def test_each_view_steps_on_a_task(task, view):
    env, _ = functional.make(task, distance=3, budget=60_000, shots=8000)
    gates = functional.PerGate(env, view=view, probes=2)
    rewards = rewards_of(gates, np.full((env.problem.num_gates, *gates.action_space().shape), 0.5))
    assert np.isfinite(rewards).all() and rewards.any()


@pytest.mark.parametrize("task", ["selfcal/frontier-chip-v0", "selfcal/quick-surface-d3-step-v0"])
def test_a_new_env_works_though_one_in_float32_is_alive(task):
    def compiled_reset():
        return jax.jit(functional.PerGate(functional.make(task)[0]).reset)

    with jax.enable_x64(False):
        single = compiled_reset()
        single(jax.random.key(0))
    observations, _ = compiled_reset()(jax.random.key(0))
    assert np.isfinite(observations).all()
