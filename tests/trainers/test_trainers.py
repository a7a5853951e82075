"""Other libraries' trainers, run for real. `make test-trainers` installs them."""

import gymnasium
import jax
import numpy as np
import pytest
import supersuit
from gymnax import wrappers
from gymnax.environments.environment import Environment
from tianshou.algorithm.algorithm_base import RandomActionPolicy
from tianshou.data import Collector, VectorReplayBuffer
from torchrl.envs import GymEnv, GymWrapper, PettingZooWrapper, check_env_specs

from selfcal_gym import functional
from selfcal_gym.rl import PerGate, as_agent, parallel_env, to_tianshou

ID = "SurfaceCalib-v0"


@pytest.mark.parametrize(
    ("example", "length"),
    [
        ("torchrl_ppo", 60),
        ("gymnax_policy_gradient", 300),
        ("skrl_ippo", 3000),
        ("supersuit_sb3", 300_000),
        ("minari_offline", 200),
        ("tianshou_ppo", 300_000),
    ],
)
def test_a_short_training_improves(python, root, tmp_path, monkeypatch, example, length):
    """Each starts from doing nothing, whose regret is above 1 with the dither."""
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    output = python((root / "examples" / "trainers" / f"{example}.py").read_text(), str(length))
    assert float(output.split()[-1]) < 0.6


def test_torchrl_makes_our_envs_by_id(env_spec):
    check_env_specs(GymEnv(env_spec[0], **env_spec[1]))


@pytest.mark.parametrize("mode", ["Disabled", "SameStep"])
def test_torchrl_runs_the_gate_view_past_an_episodes_end(mode):
    env = GymWrapper(PerGate(gymnasium.make_vec(ID, 2, autoreset_mode=mode, max_episode_steps=4)))
    assert env.rollout(5, break_when_any_done=False)["next", "done"][0, :, 0].tolist() == [0, 1, 0, 1, 0]


@pytest.mark.parametrize("mode", ["Disabled", "NextStep", "SameStep"])
def test_tianshou_collects_steps_and_episodes_of_the_gate_view(mode):
    gates = PerGate(gymnasium.make_vec(ID, 2, autoreset_mode=mode, max_episode_steps=6))
    buffer = VectorReplayBuffer(20 * 82, 82)
    collector = Collector(RandomActionPolicy(gates.single_action_space), to_tianshou(gates), buffer)
    steps = collector.collect(n_step=7 * 82, random=True, reset_before_collect=True)
    assert steps.lens.tolist() == [3] * 164
    first_gate = buffer[np.arange(7)]
    assert first_gate.truncated.tolist() == [0, 0, 1, 0, 0, 1, 0] and first_gate.info.regret[2] > 0.5
    assert first_gate.obs_next[2].any() and not first_gate.obs[3][:11].any()
    collector.reset_buffer()  # or tianshou counts the unfinished episode's step into the next
    episodes = collector.collect(n_episode=100, random=True, reset_before_collect=True)
    assert episodes.lens.tolist() == [3] * 100


def test_torchrl_reads_the_state_of_the_pettingzoo_env():
    env = PettingZooWrapper(parallel_env(ID, distance=2), return_state=True)
    last = env.rollout(3)[-1]["next"]
    assert last["state"].any() and last["state"].tolist() == last["gate", "observation"].flatten().tolist()


@pytest.mark.parametrize("view", [lambda env: env, functional.PerGate], ids=["flat", "gates"])
def test_gymnaxs_wrappers_take_the_jax_envs(view):
    source, params = functional.make(ID, distance=2, max_episode_steps=4, autoreset=False)
    env, key = functional.to_gymnax(view(source)), jax.random.key(0)
    assert isinstance(env, Environment) and params.replace(action_scale=1).action_scale == 1
    logged = wrappers.LogWrapper(wrappers.FlattenObservationWrapper(env))
    state, action, rewards = logged.reset(key, params)[1], env.action_space(params).sample(key), []
    while True:
        observation, state, reward, terminated, truncated, info = logged.step(key, state, action, params)
        rewards.append(reward)
        assert logged.observation_space(params).contains(observation) and not terminated
        if truncated:
            break
    assert info["returned_episode_returns"] == pytest.approx(float(sum(rewards)), abs=1e-6)
    assert state.env_state.time == 0 and len(rewards) in (2, 4)

    inner = env.reset(key, params)[1]
    ours, theirs = (step(key, inner, action, params) for step in (env.step, env.step_env))
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-6)
    for gym_env in (
        wrappers.GymnaxToGymWrapper(env, params),
        wrappers.GymnaxToVectorGymWrapper(env, 2, params),
    ):
        gym_env.reset(seed=0)
        assert np.shape(gym_env.step(gym_env.action_space.sample())[0]) == gym_env.observation_space.shape


def test_gradients_through_a_gymnax_step_are_as_gymnax_says():
    env, key = functional.to_gymnax(functional.make(ID, distance=2)[0]), jax.random.key(0)
    state = env.reset(key)[1]
    for each, flows in ((env, False), (env.with_transition_gradients(), True)):
        slope = jax.grad(lambda action, each=each: each.step(key, state, action)[0].sum())(state.control)
        assert bool(slope.any()) == flows


def test_as_agent_says_what_to_pass_in_place_of_a_wrapped_env():
    gates, jax_env = (
        parallel_env(ID),
        functional.to_gymnax(functional.PerGate(functional.make(ID, shots=700)[0])),
    )
    vector = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(gates), 2)
    for env in (vector, supersuit.clip_actions_v0(gates), wrappers.LogWrapper(jax_env), GymEnv(ID)):
        with pytest.raises(ValueError, match="Pass the env from before"):
            as_agent(lambda row: np.zeros(6), env)
    agent = as_agent(lambda row: np.zeros(6), jax_env)
    assert agent(agent.problem).shots == 700
