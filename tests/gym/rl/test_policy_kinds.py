"""Each kind of policy that `as_agent` takes acts as it would when called on one gate at a time."""

import gymnasium
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import PPO

from selfcal_agents import GatePPO, GateRule
from selfcal_agents.gate_ppo.network import SHIPPED, Network
from selfcal_benchmarks import rank, run
from selfcal_gym import Problem, functional
from selfcal_gym.gates.dithered import LAYOUT
from selfcal_gym.rl import PerGate, as_agent, parallel_env

ID = "SurfaceCalib-v0"
WEIGHTS = np.zeros((15, 6), np.float32)
WEIGHTS[1:6, :5] = -0.3 * np.eye(5)


@pytest.fixture(scope="module")
def envs():
    return PerGate(gymnasium.make_vec(ID, 2, distance=2, shots=500))


def probes(factory, params=5, steps=4):
    """What an agent asks for, when it is told the same rates as any other."""
    rng = np.random.default_rng(0)
    agent, asked = factory(Problem(rng.random((9, 7)) ** 4, params), 0), []
    for _ in range(steps):
        agent.tell(rng.uniform(0.01, 0.1, (len(agent.ask()), 9)))
        asked.append(agent.ask())
    assert np.abs(agent.recommend()).max() > 1e-3
    return np.array(asked)


def on_each_row(function):
    def strict(rows):
        return np.array([function(row) for row in rows.reshape(len(rows), 15)])

    return strict


def test_a_function_of_one_row_of_all_or_of_either_is_the_same_agent(envs):
    expected = probes(as_agent(on_each_row(lambda row: row @ WEIGHTS), envs))
    for function in (
        lambda row: [*(-0.3 * row[1:6]), 0],
        lambda rows: np.column_stack([-0.3 * rows[:, 1:6], np.zeros(len(rows))]),
        lambda either: either @ WEIGHTS,
    ):
        for env in (envs, parallel_env(ID, shots=500)):
            np.testing.assert_allclose(probes(as_agent(function, env)), expected, atol=1e-6)


MIXING = {
    "norm": lambda row: row / (1 + np.linalg.norm(row)) @ WEIGHTS,
    "mean": lambda row: (row - row.mean()) @ WEIGHTS,
    "max": lambda row: row @ WEIGHTS / max(1, np.abs(row).max()),
    "first": lambda row: row @ WEIGHTS * np.sign(row.flat[0]),
}


@pytest.mark.parametrize("name", MIXING)
def test_a_function_that_acts_otherwise_on_rows_is_never_guessed(envs, name):
    function = MIXING[name]
    with pytest.raises(ValueError, match="batched=False"):
        as_agent(function, envs)
    single, together = (as_agent(function, envs, batched=batched) for batched in (False, True))
    np.testing.assert_allclose(probes(single), probes(as_agent(on_each_row(function), envs)), atol=1e-6)
    assert np.abs(probes(single) - probes(together)).max() > 1e-3


def test_a_difference_that_shows_only_on_a_larger_device_stops_the_run(envs):
    def rare(row):
        return row @ WEIGHTS * (1 if row.size < 400 else 0.5)

    agent = as_agent(rare, envs)
    with pytest.raises(Exception, match="batched=False"):
        run(ID, agent, env={"distance": 5}, budget=20_000)


def test_a_random_function_is_judged_by_its_mean(envs):
    rng = np.random.default_rng(0)

    def noisy(function):
        return lambda row: function(row) + rng.normal(0, 0.01, (*row.shape[:-1], 6))

    probes(as_agent(noisy(lambda row: row @ WEIGHTS), envs))
    with pytest.raises(ValueError, match="batched=False"):
        as_agent(noisy(MIXING["norm"]), envs)


class Predicting:
    def predict(self, rows):
        return rows @ WEIGHTS


class Both(Predicting):
    __call__ = Predicting.predict


def module():
    linear = torch.nn.Linear(15, 6, bias=False)
    linear.weight.data = torch.tensor(WEIGHTS.T)
    return torch.nn.Sequential(linear, torch.nn.Dropout(0.5))


@pytest.mark.parametrize("make", [Predicting, Both, module, lambda: module().double()])
def test_torch_modules_and_objects_with_a_predict_of_their_own(envs, make):
    policy = make()
    expected = probes(as_agent(lambda row: row @ WEIGHTS, envs))
    np.testing.assert_allclose(probes(as_agent(policy, envs)), expected, atol=1e-6)
    assert getattr(policy, "training", True)


def test_a_jax_env_gives_its_shots_and_settings():
    settings = {"max_move": 0.1, "radius": 0.02}
    device = functional.make(ID, distance=2, shots=700, action_scale=0.3)[0]
    ours = as_agent(lambda row: jnp.asarray(row) @ WEIGHTS, functional.PerGate(device, **settings))
    theirs = as_agent(lambda row: row @ WEIGHTS, parallel_env(ID, shots=700, **settings))
    np.testing.assert_allclose(probes(ours), probes(theirs), atol=1e-6)
    assert ours(device.problem, 0).shots == 700

    def flat(rates):
        return np.resize(rates.reshape(device.observation_space().shape), device.action_space().shape)

    folded = gymnasium.make(ID, distance=2, shots=700, action_scale=0.3, fold=True)
    first, second = (run(ID, as_agent(flat, e), env={"distance": 2}, budget=7000) for e in (device, folded))
    assert first.control.any() and np.array_equal(first.control, second.control)


def test_shots_are_the_agents(envs):
    plain, longer = (as_agent(lambda row: row @ WEIGHTS, envs, shots=shots) for shots in (None, 4000))
    assert (plain(envs.problem, 0).shots, longer(envs.problem, 0).shots) == (500, 4000)
    with pytest.raises(ValueError, match="shots"):
        as_agent(lambda row: row @ WEIGHTS, envs, shots=0)


@pytest.mark.parametrize("params", [1, 4, 5, 12])
def test_gates_of_another_size_are_padded_as_the_shipped_agents_do(envs, params):
    network = Network.load(SHIPPED)
    for policy, shipped in ((network, GatePPO), (lambda row: row @ WEIGHTS / 3, GateRule)):
        np.testing.assert_allclose(probes(as_agent(policy, envs), params), probes(shipped, params), atol=1e-5)


@given(st.integers(1, 12), st.integers(1, 12))
def test_padding_hands_each_control_its_own_gradient_back(params, trained):
    observations = np.random.default_rng(0).normal(size=(3, 2 * params + 5)).astype(np.float32)
    pieces = LAYOUT.split(observations, trained)
    actions = LAYOUT.join(np.concatenate([pieces[..., 1 : trained + 1], pieces[..., -1:]], axis=2), params)
    np.testing.assert_allclose(actions, observations[:, [*range(1, params + 1), -1]], rtol=1e-6)


def test_what_is_no_agent_says_what_to_do(envs):
    for bare in (PPO("MlpPolicy", gymnasium.make(ID), device="cpu"), module(), lambda row: row):
        for call in (lambda agent: run(ID, agent), lambda agent: rank("quick", {"mine": agent})):
            with pytest.raises(ValueError, match=r"as_agent\(policy, env\)"):
                call(bare)
    with pytest.raises(ValueError, match="one tensor of actions"):
        as_agent(torch.nn.GRU(15, 6), envs)
