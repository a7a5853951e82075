"""`pairs=True` in every form of an env."""

import pickle
import tracemalloc

import gymnasium
import jax
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from selfcal_benchmarks import run
from selfcal_gym import functional, play
from selfcal_gym.rl import PerGate, as_agent
from selfcal_gym.wrappers import FoldRounds, Rescale

ID, GROUPS = "SurfaceCalib-v0", 50


@pytest.mark.parametrize("hardware", [None, "superconducting"])
@pytest.mark.parametrize(("fold", "rates"), [(False, 48), (True, 16)])
def test_the_observation_goes_on_with_pairs_and_the_reward_stays(fold, rates, hardware):
    arguments = {"fold": fold, "hardware": hardware, "shots": 10**6}
    env, plain = (
        gymnasium.make(ID, pairs=pairs, render_mode="rgb_array", **arguments) for pairs in (True, False)
    )
    check_env(env.unwrapped, skip_render_check=True)
    envs = gymnasium.make_vec(ID, 2, pairs=True, **arguments)
    env.reset(seed=1), plain.reset(seed=1), envs.reset(seed=0)
    action, env = env.action_space.sample(), pickle.loads(pickle.dumps(env))
    (observation, reward, *_, info), expected = env.step(action), plain.step(action)
    assert observation.shape == (rates + GROUPS,) and info == expected[4] and env.render().ndim == 3
    assert reward == pytest.approx(-env.unwrapped.rates.mean()) and reward == pytest.approx(
        expected[1], rel=0.003
    )
    env.unwrapped.device.clock -= 500_000  # to the middle of the window
    exact = env.unwrapped.device.expected_pair_rates(env.unwrapped.control)
    np.testing.assert_allclose(observation[rates:], exact, rtol=0.03)
    observations, rewards = envs.step([action, action])[:2]
    np.testing.assert_allclose([*observations[1], rewards[1]], [*observation, reward], rtol=1e-5)


def test_memory_is_flat_in_real_shots():
    peaks = []
    for shots in (20_000, 200_000):
        env = gymnasium.make(ID, pairs=True, sampler="stim", shots=shots)
        tracemalloc.start()
        env.reset(seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def rule(observations):
    return np.column_stack([-0.1 * observations[:, 1:6], np.zeros(len(observations))])


@pytest.mark.long
def test_the_gate_view_learns_faster_from_pairs_in_numpy_and_in_jax():
    totals, start = [], np.resize([0.15, -0.15, 0.15], 205)
    for pairs in (False, True):
        arguments = {"pairs": pairs, "shots": 500, "drift": "none"}
        envs = PerGate(gymnasium.make_vec(ID, 4, fold=True, **arguments))
        observations, excess = envs.reset(seed=0, options={"control": start})[0], 0
        for _ in range(200):
            observations, *_, info = envs.step(rule(observations))
            excess += np.mean(info["true_rate"] - info["oracle_rate"])
        totals.append(excess)
    assert totals[1] < 0.85 * totals[0]

    gates = functional.PerGate(functional.make(ID, **arguments)[0])
    observations, state = gates.reset(jax.random.key(0))
    state, excess = state._replace(view=gates.view.start(jax.numpy.asarray(start)[None])), 0
    for key in jax.random.split(jax.random.key(1), 200):
        observations, state, *_, info = gates.step(key, state, rule(np.asarray(observations)))
        excess += float(info["true_rate"] - info["oracle_rate"])
    assert excess == pytest.approx(totals[1], rel=0.1)


def test_a_gate_policy_is_told_pairs_only_if_it_was_trained_with_them():
    with_pairs, plain = (as_agent(rule, PerGate(gymnasium.make(ID, pairs=pairs))) for pairs in (True, False))
    results = {
        (agent is with_pairs, pairs): run(ID, agent, env={"pairs": pairs}, budget=20_000)
        for agent in (with_pairs, plain)
        for pairs in (True, False)
    }
    assert [result.pairs for result in results.values()] == [True, False, False, False]
    np.testing.assert_array_equal(results[True, False].control, results[False, False].control)


def test_a_flat_policy_sees_its_pairs_again_as_an_agent():
    def make():
        return gymnasium.make(ID, distance=2, pairs=True)

    def policy(observation):
        return np.resize(observation[::-1], env.action_space.shape).clip(-1, 1)

    env, other = Rescale(FoldRounds(make())), make()
    observation = env.reset(seed=0)[0]
    agent = as_agent(policy, env)(env.unwrapped.problem, 0)
    for _ in range(3):
        agent.tell(env.unwrapped.rates[None], pairs=env.unwrapped.pairs[None])
        observation = env.step(policy(observation))[0]
        np.testing.assert_allclose(agent.ask()[0], env.unwrapped.control, atol=1e-6)
    assert len(play(other, as_agent(policy, env)(env.unwrapped.problem, 0), seed=0, steps=4)) == 4
    with pytest.raises(ValueError, match="groups of pairs"):
        run(ID, as_agent(policy, env), env={"distance": 2})
