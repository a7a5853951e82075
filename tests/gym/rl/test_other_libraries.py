"""What other libraries ask of the gate view, and what `as_agent` must keep of their training."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import DelayObservation, RescaleObservation
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from selfcal_gym.rl import PerGate, as_agent, parallel_env, to_sb3, to_tianshou

MODES = ["NextStep", "SameStep", "Disabled"]


def devices(count=2, **arguments):
    return gymnasium.make_vec("SurfaceCalib-v0", count, distance=2, **arguments)


def single():
    return gymnasium.make("SurfaceCalib-v0", distance=2)


def three_steps(envs):
    return [envs.step(np.full(envs.action_space.shape, 0.3))[0] for _ in range(3)]


@pytest.mark.parametrize("inner", [devices, single])
def test_the_gate_view_is_a_vector_entry_point(inner, monkeypatch):
    spec = gymnasium.envs.registration.EnvSpec(
        "Gates-v0", vector_entry_point=lambda num_envs: PerGate(inner())
    )
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    plain = PerGate(inner())
    registered = gymnasium.make_vec("Gates-v0", plain.num_envs)
    for envs in (plain, registered):
        envs.reset(seed=0)
    assert registered.spec.id == "Gates-v0"
    np.testing.assert_array_equal(three_steps(registered), three_steps(plain))


@pytest.mark.parametrize("inner", [devices, single])
@pytest.mark.parametrize("view", ["dithered", "gradient", "raw"])
@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_a_view_goes_on_as_the_original(inner, view, twin_of):
    envs = PerGate(inner(), view=view)
    envs.reset(seed=0)
    three_steps(envs)
    np.testing.assert_array_equal(three_steps(twin_of(envs)), three_steps(envs))


def test_a_pickle_of_the_pettingzoo_env_goes_on_as_the_original():
    env = parallel_env("SurfaceCalib-v0", distance=2)
    env.reset(seed=0)
    actions = dict.fromkeys(env.agents, np.full(6, 0.3))
    assert pickle.loads(pickle.dumps(env)).step(actions)[1] == env.step(actions)[1]


@pytest.mark.parametrize("mode", MODES)
def test_to_sb3_passes_on_each_episodes_statistics(mode):
    env = to_sb3(RecordEpisodeStatistics(devices(max_episode_steps=2, autoreset_mode=mode)))
    env.reset()
    actions = np.zeros((2, *env.action_space.shape), np.float32)
    first, last = env.step(actions), env.step(actions)
    assert not any("episode" in info for info in first[3])
    assert [info["episode"]["r"] for info in last[3]] == pytest.approx(first[1] + last[1])


@pytest.mark.parametrize("mode", MODES)
def test_to_tianshou_restarts_an_episode_once(mode):
    """Its collector resets the members that have ended, which the step has already done."""
    gates = PerGate(devices(max_episode_steps=2, autoreset_mode=mode))
    env = to_tianshou(gates)
    starts, _ = env.reset(seed=0)
    last, _, _, truncated, infos = env.step(np.ones(gates.action_space.shape))
    assert truncated.all() and infos[0]["regret"] > 0 and not np.array_equal(last, starts)
    drift = gates.get_attr("device")[0].setpoint.copy()
    np.testing.assert_array_equal(env.reset(np.flatnonzero(truncated))[0], starts)
    np.testing.assert_array_equal(gates.get_attr("device")[0].setpoint, drift)


@pytest.mark.parametrize("low", [0, 1, -3])
def test_a_delay_is_padded_as_gymnasium_pads_it(low):
    env = DelayObservation(RescaleObservation(single(), np.float32(low), np.float32(low + 1)), 2)

    def policy(observation):
        return np.full(env.action_space.shape, 0.1 + observation[0] / 4, np.float32)

    agent = as_agent(policy, env)(env.unwrapped.problem, 0)
    observation, _ = env.reset(seed=0)
    for _ in range(4):
        agent.ask()
        agent.tell(env.unwrapped.rates[None])
        observation = env.step(policy(observation))[0]
        np.testing.assert_allclose(agent.recommend(), env.unwrapped.control, atol=1e-6)


def test_the_seed_fixes_state_dependent_noise():
    from stable_baselines3 import PPO

    env = to_sb3(PerGate(devices(1), view="raw"))
    factory = as_agent(PPO("MlpPolicy", env, use_sde=True, seed=0), env, deterministic=False)

    def first_move(seed):
        agent = factory(factory.problem, seed)
        agent.tell(np.full((len(agent.ask()), factory.problem.num_detectors), 0.05))
        return agent.recommend()

    assert np.array_equal(first_move(0), first_move(0)) and not np.array_equal(first_move(0), first_move(1))


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda: 0, "positional argument"),
        (lambda rows, state, more: 0, "more"),
        (lambda rows, *, more: 0, "more"),
        (lambda rows: rows @ np.ones((99, 6)), "mismatch"),
        (lambda rows, problem: problem.colour, "colour"),
        ("weights.zip", "must be a torch module"),
    ],
)
def test_a_policy_that_cannot_be_called_is_named(policy, cause):
    with pytest.raises(ValueError, match=f"(?s)policy.*{cause}"):
        as_agent(policy, PerGate(devices()))
