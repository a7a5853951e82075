"""The gate view, and its three faces: Gymnasium, Stable-Baselines3 and PettingZoo."""

import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from selfcal_gym import Problem
from selfcal_gym.rl import GateView, PerGate, parallel_env, to_sb3
from selfcal_gym.wrappers import FoldRounds


def small(devices=2, **arguments):
    return gymnasium.make_vec("SurfaceCalib-v0", devices, distance=2, **arguments)


def downhill(observations):
    params = (observations.shape[1] - 5) // 2
    moves = -0.1 * observations[:, :1] - 0.05 * observations[:, 1 : 1 + params]
    return np.column_stack([moves, np.zeros(len(moves))])


def test_following_the_slope_calibrates_every_env(make_env):
    envs = PerGate(make_env(shots=4000))
    observations, start = envs.reset(seed=0)
    assert envs.num_envs == envs.problem.num_gates
    for _ in range(150):
        observations, _, _, _, info = envs.step(downhill(observations))
        assert observations in envs.observation_space
    assert (info["true_rate"] - info["oracle_rate"] < 0.5 * (start["true_rate"] - start["oracle_rate"])).all()


def test_the_reward_tracks_the_true_fall_in_each_gates_error():
    device = gymnasium.make("SurfaceCalib-v0").unwrapped.device
    device.reset(0)
    view, omega, pairs = GateView(device.problem, max_move=1e-4), device.gate_errors.omega, []
    rng = np.random.default_rng(0)
    for _ in range(400):
        before = view.control[0]
        actions = np.column_stack([rng.choice([-1.0, 1.0], (41, 5)), np.zeros(41)])
        plus, minus = (device.measure(probe, 10**6) for probe in view.probes(actions, rng))
        rewards = view.update(plus, minus, np.array([10**6]))
        offsets = (np.array([before, view.control[0]]) - device.setpoint).reshape(2, 41, 5)
        errors = np.einsum("tgp,pqg,tgq->tg", offsets, omega, offsets)
        pairs.append([rewards, errors[0] - errors[1]])
    rewards, falls = np.swapaxes(pairs, 0, 1)
    assert np.mean([np.corrcoef(rewards[:, g], falls[:, g])[0, 1] for g in range(41)]) > 0.15


def test_spaces_depend_on_params_per_gate_alone():
    spaces = [
        (envs.single_observation_space, envs.single_action_space)
        for envs in map(PerGate, (small(), gymnasium.make("BBCalib-v0", rounds=2), small(params_per_gate=2)))
    ]
    assert spaces[0] == spaces[1] != spaces[2]


def history(envs, steps=5):
    results = [envs.reset(seed=3)[:1]]
    for _ in range(steps):
        results.append(envs.step(downhill(results[-1][0]))[:4])
    return [np.concatenate([np.ravel(part) for part in result]) for result in results]


@pytest.mark.parametrize("limit", [3, 4])
def test_it_reads_no_truth_and_is_the_same_over_any_kind_of_env(limit):
    kinds = [
        small(1, max_episode_steps=limit),
        small(1, max_episode_steps=limit, truth=False),
        small(1, max_episode_steps=limit, vectorization_mode="sync"),
        gymnasium.make("SurfaceCalib-v0", distance=2, max_episode_steps=limit),
    ]
    first, *others = (np.concatenate(history(PerGate(env))) for env in kinds)
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-6)


@given(st.integers(0, 99), st.floats(1e-6, 1e6))
def test_any_incidence_gives_finite_views_that_ignore_its_scale_and_leave_unseen_gates(seed, scale):
    rng = np.random.default_rng(seed)
    links = rng.integers(2, size=(4, 5)).astype(float) if seed % 3 else np.ones((4, 5))
    links[0, 0], links[:, 4], links[3] = 1, 0, 0
    views = [GateView(Problem(each * links, 2, bounds=(-0.06, 0.1))) for each in (1, scale)]
    for _ in range(6):
        actions, rates = rng.uniform(-2, 2, (5, 3)), rng.choice([0, 0.01, 0.1, 0.5, 1], (2, 1, 4))
        for view in views:
            probes = view.probes(actions, np.random.default_rng(0))
            assert np.isfinite(view.update(*rates, np.array([100]))).all()
            assert probes.min() >= -0.06 and probes.max() <= 0.1 and not probes[..., 8:].any()
        assert all(row in view.observation_space for row in view.observations())
        np.testing.assert_allclose(views[0].observations(), view.observations(), atol=1e-4)


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("limit", [5, 6])
def test_a_devices_gates_end_and_restart_together(mode, limit):
    envs = PerGate(small(max_episode_steps=limit, autoreset_mode=mode))
    vec, gates = to_sb3(envs), envs.problem.num_gates
    vec.seed(0)
    vec.reset()
    actions = np.ones((envs.num_envs, 6))
    vec.step(actions)
    envs.reset(options={"reset_mask": np.arange(envs.num_envs) >= gates})
    ends = []
    for _ in range(7):
        observations, _, dones, infos = vec.step(actions)
        ends.append(dones.reshape(2, gates).mean(axis=1).tolist())
        assert not observations[dones, :11].any() and observations[~dones, 0].all()
        assert all(("terminal_observation" in info) == done for info, done in zip(infos, dones, strict=True))
        assert all(info["true_rate"] > info["oracle_rate"] > 0 for info in infos)
    assert ends == [[0, 0], [1, 0], [0, 1]] * 2 + [[0, 0]]


def test_in_next_step_mode_a_restart_pays_nothing_and_spares_the_others():
    envs = PerGate(small(max_episode_steps=4))
    first, actions = np.arange(envs.num_envs) < envs.problem.num_gates, np.ones((envs.num_envs, 6))
    envs.reset(seed=0), envs.step(actions), envs.reset(options={"reset_mask": ~first})
    assert (envs.step(actions)[3] == first).all()
    observations, rewards, _, truncated, _ = envs.step(actions)
    assert (truncated == ~first).all() and rewards[~first].all()
    assert not (rewards[first].any() or observations[first, :11].any())
    assert envs.get_attr("tally")[0].episode_steps == 0


def test_misuse_is_named():
    with pytest.raises(ValueError, match="remove FoldRounds"):
        PerGate(FoldRounds(small()))
    with pytest.raises(ValueError, match="needs a selfcal_gym env"):
        PerGate(gymnasium.make("CartPole-v1"))
    with pytest.raises(ValueError, match="needs a vector env"):
        to_sb3(gymnasium.make("SurfaceCalib-v0"))
    envs = PerGate(small())
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="all the gates of a device"):
        envs.reset(options={"reset_mask": np.arange(envs.num_envs) == 0})
    with pytest.raises(ValueError, match="action must be finite"):
        envs.step(np.full((envs.num_envs, 6), np.nan))


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_to_sb3_over_the_native_env_equals_sb3s_own(mode):
    ours = to_sb3(small(max_episode_steps=2, autoreset_mode=mode))
    theirs = DummyVecEnv([lambda: gymnasium.make("SurfaceCalib-v0", distance=2, max_episode_steps=2)] * 2)
    results = []
    for vec in (ours, theirs):
        vec.seed(4), vec.set_options({"drift": "sinusoid"})
        steps = [vec.reset()]
        for _ in range(5):
            *arrays, infos = vec.step(np.ones((2, *vec.action_space.shape), np.float32))
            steps += [*arrays, *(info.get(key, 0) for info in infos for key in KEYS)]
        results.append(np.concatenate([np.ravel(step) for step in steps]))
    np.testing.assert_allclose(*results, rtol=1e-6)


KEYS = ("true_rate", "terminal_observation", "TimeLimit.truncated")


def test_to_sb3_reaches_the_devices_attributes():
    vec = to_sb3(PerGate(small()))
    gates = vec.num_envs // 2
    vec.set_attr("shots", 3000), vec.set_attr("shots", 500, range(gates))
    assert vec.get_attr("shots") == [500] * gates + [3000] * gates
    with pytest.raises(ValueError, match="share its shots"):
        vec.set_attr("shots", 700, 0)


@pytest.mark.parametrize("make", [small, lambda: PerGate(small()), lambda: small(vectorization_mode="sync")])
def test_to_sb3_looks_at_a_method_without_calling_it(make):
    vec = to_sb3(make())
    vec.reset(), vec.step(np.zeros((vec.num_envs, *vec.action_space.shape)))
    assert vec.has_attr("reset") and vec.has_attr("step") and callable(vec.get_attr("reset")[0])
    assert not vec.has_attr("nothing")
    with pytest.raises(AttributeError, match="nothing"):
        vec.get_attr("nothing")
    assert all(tally.episode_steps for tally in vec.get_attr("tally"))
    vec.close()


def test_evaluate_policy_returns():
    vec = VecMonitor(to_sb3(PerGate(small(1))))
    lengths = evaluate_policy(PPO("MlpPolicy", vec, device="cpu"), vec, return_episode_rewards=True)[1]
    assert lengths == [500] * 10


@pytest.mark.filterwarnings("ignore:reset ignores")  # PettingZoo's test passes an option of its own
def test_pettingzoos_own_tests(env_spec):
    def make():
        return parallel_env(env_spec[0], max_episode_steps=6, **env_spec[1])

    parallel_api_test(make(), num_cycles=5)
    parallel_seed_test(make, num_cycles=5)


def test_pettingzoos_agents_are_the_members_of_per_gate():
    settings = {"max_move": 0.1, "radius": 0.03, "reward": "rate"}
    env, envs = parallel_env("SurfaceCalib-v0", distance=2, **settings), PerGate(small(1), **settings)
    env.reset(seed=1), envs.reset(seed=1)
    for _ in range(3):
        actions = envs.action_space.sample()
        by_agent, members = env.step(dict(zip(env.agents, actions, strict=True))), envs.step(actions)
        for values, expected in zip(by_agent[:4], members[:4], strict=True):
            np.testing.assert_allclose(list(values.values()), expected, atol=1e-6)
        assert env.state() in env.state_space
        np.testing.assert_allclose(env.state(), members[0].ravel(), atol=1e-6)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ImportError, match=r"\[pettingzoo\]"):
        parallel_env("SurfaceCalib-v0")
