"""What a training shows: the episode's regret, and the two rewards of the gate view."""

import gymnasium
import jax
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecMonitor

from selfcal_gym import functional
from selfcal_gym.rl import PerGate, log_regret, parallel_env, to_sb3

ID = "SurfaceCalib-v0"


def rule(observations, gain=0.1):
    return np.column_stack([-gain * observations[:, 1:6], np.zeros(len(observations))])


def regrets(envs, steps, gain=0.1, seed=7):
    """Of each device's episodes, by the step that ends them."""
    vec, gates = to_sb3(envs), envs.problem.num_gates
    vec.seed(seed)
    observations, found = vec.reset(), {}
    for step in range(steps):
        observations, _, dones, infos = vec.step(rule(observations, gain))
        assert [*dones] == ["regret" in info for info in infos]
        if dones.any():
            found[step] = [info["regret"] for info in infos[::gates]]
    return found


class Tracing(gymnasium.Wrapper):
    """Notes the excess of the applied control and of doing nothing, by other means than the env's."""

    def step(self, action):
        env = self.unwrapped
        start, batch = env.device.clock, env.next_batch
        latency = env.device.latency if batch else 0  # it passes once for a pair, at their centre
        result = self.env.step(action)
        waiting = self.excess_over(start, latency, batch.control) if batch else 0
        self.excess.append(waiting + self.excess_over(start + latency, env.shots, env.control))
        return result

    def excess_over(self, start, shots, control):
        device = self.unwrapped.device
        now, device.clock = device.clock, start + shots // 2
        controls = control, 0 * device.setpoint, device.setpoint
        applied, fixed, oracle = (device.expected_rates(each).mean() for each in controls)
        device.clock = now
        return shots * np.array([applied - oracle, fixed - oracle])


@pytest.mark.parametrize("hardware", [None, "superconducting"])
@pytest.mark.parametrize("limit", [9, 10])
def test_an_episodes_regret_is_its_excess_over_that_of_doing_nothing(monkeypatch, limit, hardware):
    drift = {"name": "sinusoid", "period": 30_000}
    env = gymnasium.make(ID, distance=2, drift=drift, hardware=hardware, max_episode_steps=limit)
    envs, tracing = PerGate(env), Tracing(env.env)
    tracing.excess = []
    monkeypatch.setattr(env, "env", tracing)
    found = regrets(envs, 10)
    first, second = np.reshape(tracing.excess, (2, 10, 2))[:, :limit].sum(axis=1)
    assert list(found) == [4, 9]
    assert np.ravel([*found.values()]) == pytest.approx(
        [first[0] / first[1], second[0] / second[1]], rel=1e-5
    )


@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_is_the_same_in_every_autoreset_mode(mode, vectorization):
    arguments = {"distance": 2, "max_episode_steps": 7}
    where = (
        {"vector_kwargs": {"autoreset_mode": mode}} if vectorization == "sync" else {"autoreset_mode": mode}
    )
    envs = PerGate(gymnasium.make_vec(ID, 1, vectorization, **arguments, **where))
    assert envs.autoreset_mode == mode
    assert regrets(envs, 4)[3] == pytest.approx(regrets(PerGate(gymnasium.make(ID, **arguments)), 4)[3])


def test_it_orders_gains_as_the_harness_does():
    envs = PerGate(gymnasium.make_vec(ID, 4, shots=1000))
    idle, slow, fast = (np.mean(regrets(envs, 500, gain)[499]) for gain in (0, 0.03, 0.1))
    assert idle > 1 and 0.5 > slow > 1.4 * fast


def test_it_is_absent_without_truth_and_nan_without_drift():
    arguments = {"distance": 2, "max_episode_steps": 2}
    for more, expected in (({"truth": False}, "None"), ({"drift": "none"}, "nan")):
        env = parallel_env(ID, **arguments, **more)
        env.reset(seed=0)
        infos = env.step(dict.fromkeys(env.agents, np.zeros(6)))[4]
        assert str(infos["gate_0"].get("regret")) == expected
        gates = functional.PerGate(functional.make(ID, **arguments, **more)[0])
        state = gates.reset(jax.random.key(0))[1]
        info = gates.step(jax.random.key(1), state, np.zeros((gates.problem.num_gates, 6)))[4]
        assert str(info.get("regret")) == expected


def test_the_jax_view_counts_the_same_regret_afresh_in_each_episode():
    env, params = functional.make(ID, distance=2, max_episode_steps=8)
    gates, key = functional.PerGate(env), jax.random.key(0)
    observations, state = gates.reset(key, params)
    for episode in range(2):
        fixed, excess = env.expected_rates(state.device, 0 * state.device.control), []
        for step in range(4):
            own = jax.random.fold_in(key, 4 * episode + step)
            observations, state, _, done, info = gates.step(own, state, rule(observations), params)
            excess.append(info["true_rate"] - info["oracle_rate"])
        idle = np.asarray(fixed)[env.problem.detector_group].mean() - info["oracle_rate"]
        assert done and float(info["regret"]) == pytest.approx(float(np.mean(excess) / idle), rel=1e-3)


def test_stable_baselines_logs_it(tmp_path):
    envs = PerGate(gymnasium.make_vec(ID, 1, distance=2, max_episode_steps=4))
    vec = VecMonitor(to_sb3(envs), info_keywords=("regret",))
    model = PPO("MlpPolicy", vec, n_steps=4, batch_size=2 * envs.num_envs, seed=0, device="cpu")
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(4 * envs.num_envs, callback=log_regret())
    monitored = np.mean([episode["regret"] for episode in model.ep_info_buffer])
    assert (tmp_path / "progress.csv").read_text().count("\n") == 2
    assert logged(tmp_path / "progress.csv")["rollout/regret"] == pytest.approx(monitored)


def logged(path):
    names, values = (line.split(",") for line in path.read_text().splitlines())
    return dict(zip(names, map(float, values), strict=True))


def test_the_rate_reward_shares_the_envs_own_among_the_gates(make_env):
    env = gymnasium.wrappers.RecordEpisodeStatistics(make_env(max_episode_steps=6))
    envs, plain = PerGate(env, reward="rate"), PerGate(make_env(max_episode_steps=6))
    envs.reset(seed=0), plain.reset(seed=0)
    total = 0
    for _ in range(3):
        actions = envs.action_space.sample()
        observations, rewards = envs.step(actions)[:2]
        total += 2 * rewards.mean()
        assert np.array_equal(observations, plain.step(actions)[0]) and (rewards <= 0).all()
    assert total == pytest.approx(env.return_queue[0], rel=1e-5)
    with pytest.raises(ValueError, match="reward"):
        PerGate(make_env(), reward="regret")
