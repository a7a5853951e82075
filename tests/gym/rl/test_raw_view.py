"""The raw view: one window a step, an honest reward, and recurrent policies as agents."""

import dataclasses

import gymnasium
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test

import selfcal_gym
from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_gym import functional
from selfcal_gym.rl import PerGate, RawView, as_agent, parallel_env, to_sb3

ID = "TransmonCalib-v0"


def exact(device, controls):
    rates = device.expected_rates(controls)
    return (
        np.hstack([rates, device.expected_pair_rates(controls)]) if device.problem.num_pair_groups else rates
    )


@pytest.mark.parametrize(
    ("env_id", "pairs"),
    [
        (ID, False),
        (ID, True),
        ("SurfaceCalib-v0", False),
        ("SurfaceCalib-v0", True),
        ("Rydberg412-v0", False),
    ],
)
def test_a_gates_own_change_moves_its_reward_as_it_moves_the_envs(env_id, pairs):
    device = make_device(env_id, {"pairs": pairs})
    device.reset(0)
    problem, rng = device.problem, np.random.default_rng(0)
    gates, start = problem.num_gates, rng.uniform(-0.2, 0.2, problem.num_controls)
    moves = np.eye(gates).repeat(problem.params_per_gate, axis=1) * rng.uniform(-0.5, 0.5, len(start))
    rates = exact(device, np.vstack([start, start + moves]))
    rewards = RawView(problem, gates + 1, pairs=pairs).update(rates).reshape(-1, gates)
    whole = -rates[:, : problem.num_detectors].mean(axis=1)
    changes = whole[1:] - whole[0]
    np.testing.assert_allclose(
        np.diag(rewards[1:] - rewards[0]), changes, atol=0.002 * np.abs(changes).mean()
    )


@pytest.mark.parametrize("pairs", [False, True])
def test_so_do_its_measured_rewards(pairs):
    env = PerGate(gymnasium.make(ID, tls=0, drift="none", pairs=pairs, shots=10**6), view="raw", max_move=1)
    gate, means = env.problem.control_names.index("q10.frequency.idle") // 2, []
    env.reset(seed=0)
    for move in (0, 0.9):
        actions = np.zeros((90, 2))
        actions[gate, 0] = move
        steps = [env.step(actions * first) for first in [1] + [0] * 49]
        means.append(np.mean([(step[1][gate], -step[4]["true_rate"][0]) for step in steps], axis=0))
    own, whole = means[1] - means[0]
    assert whole < -1e-4 and own == pytest.approx(whole, rel=0.03)


def test_pairs_take_noise_and_neighbours_out_of_a_level():
    device = make_device(ID, {"pairs": True, "drift": "none", "tls_time": 10**9})
    device.reset(0)
    gate = device.problem.control_names.index("q10.frequency.idle") // 2
    others = np.random.default_rng(0).normal(0, 0.2, (500, 180)) * (np.arange(180) // 2 != gate)
    for rates, share in ((device.measure(0 * others, 2000, pairs=True), 1), (exact(device, others), 0.6)):
        view = RawView(device.problem, 500, pairs=True)
        plain, paired = (view.update(each)[gate::90].std() for each in (rates[:, :48], rates))
        assert paired < share * plain


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(0.01, 2), st.integers(0, 100))
def test_a_step_is_one_window_at_the_controls_that_the_policy_set(max_move, seed):
    inner = gymnasium.make(ID, distance=2)
    env, control = PerGate(inner, view="raw", max_move=max_move), np.zeros((33, 2))
    env.reset(seed=seed), env.action_space.seed(seed)
    for step in range(1, 5):
        actions = env.action_space.sample()
        observations, rewards, *_ = env.step(actions)
        before, control = control, (control + max_move * actions.astype(float)).clip(-1, 1)
        assert inner.unwrapped.device.clock == 2000 * (step + 1) and observations in env.observation_space
        np.testing.assert_allclose(inner.unwrapped.control, control.ravel(), atol=1e-6)
        np.testing.assert_allclose(
            observations[:, 5:9], np.hstack([control, (control - before) / max_move]), atol=1e-6
        )
        seen = env.problem.incidence.toarray() > 0
        np.testing.assert_allclose(rewards, -(inner.unwrapped.rates @ seen) / len(seen), rtol=1e-5)
    kinds = list(dict.fromkeys(env.problem.gate_kind))
    assert [kinds[column] for column in observations[:, :5].argmax(axis=1)] == list(env.problem.gate_kind)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_episodes_are_the_envs_own_and_doing_nothing_has_regret_one(mode):
    devices = gymnasium.make_vec(ID, 2, max_episode_steps=5, autoreset_mode=mode, fold=True, pairs=True)
    env = PerGate(devices, view="raw")
    assert env.reset(seed=0)[0][:, -1].min() > 0
    steps = [env.step(np.zeros((180, 2))) for _ in range(6)]
    assert [step[3].all() for step in steps] == [False] * 4 + [True, False]
    np.testing.assert_allclose(steps[4][4].get("final_info", steps[4][4])["regret"], 1)


def test_settings_that_it_has_no_use_for_are_refused():
    with pytest.raises(ValueError, match="leave out radius"):
        PerGate(gymnasium.make(ID), view="raw", radius=0.1)
    with pytest.raises(ValueError, match="view"):
        PerGate(gymnasium.make(ID), view="bare")


@pytest.mark.filterwarnings("ignore:reset ignores")  # PettingZoo's test passes an option of its own
def test_pettingzoo_takes_it():
    parallel_api_test(parallel_env(ID, view="raw", distance=2, max_episode_steps=6), num_cycles=8)


def test_jax_shows_what_numpy_shows():
    env = functional.PerGate(
        functional.make(ID, pairs=True, max_episode_steps=2)[0], view="raw", max_move=0.3
    )
    key, actions = jax.random.key(0), np.random.default_rng(0).uniform(-1, 1, (90, 2))
    before = env.reset(key)[1]
    observations, state, rewards, done, _ = env.step(key, before, actions)
    view = RawView(env.problem, max_move=0.3, pairs=True)
    control = view.move(actions)[0]
    rates = np.array(
        jax.jit(env.env.apply)(jax.random.split(key, 4)[0], before.device, control, env.default_params)[0]
    )
    np.testing.assert_allclose(
        rewards, view.update(np.append(rates[env.problem.detector_group], rates[24:])[None]), atol=1e-6
    )
    np.testing.assert_allclose(observations, view.observations(), atol=1e-3)
    assert not done and env.step(key, state, actions)[3]


def descend(observations, state, rng):
    """Try a random move, and take it back if the level rose."""
    step, level = state or (0, None)
    params = (observations.shape[1] - 2) // 2
    back = -observations[:, -1 - params : -1] * (observations[:, -1:] > level) if step % 2 else None
    return rng.choice([-1, 1], (len(observations), params)) if back is None else back, (
        step + 1,
        observations[:, -1:],
    )


@pytest.mark.parametrize("pairs", [False, True])
def test_as_agent_repeats_a_recurrent_policys_episode(pairs):
    def policy(observations, total):
        total = observations[:, -1:] + (0 if total is None else total)
        return np.sin(total + observations[:, 5:7]), total

    inner = gymnasium.make(ID, pairs=pairs)
    env, device = PerGate(inner, view="raw"), make_device(ID, {"pairs": pairs})
    agent, observations, state = as_agent(policy, env)(device.problem, 0), env.reset(seed=3)[0], None
    device.reset(3)
    for _ in range(5):
        selfcal_gym.agent.tell(agent, device.measure(agent.ask(), agent.shots, pairs), device.problem)
        actions, state = policy(observations, state)
        observations = env.step(actions)[0]
        np.testing.assert_allclose(agent.ask()[0], inner.unwrapped.control, atol=1e-4)


def test_a_policy_that_draws_its_own_probes_is_ranked_on_any_problem():
    env = functional.PerGate(
        functional.make("SurfaceCalib-v0", params_per_gate=1, pairs=True)[0], view="raw", max_move=0.15
    )
    factory, arguments = as_agent(descend, env, shots=20_000), {"params_per_gate": 1, "pairs": True}
    assert run("SurfaceCalib-v0", factory, env=arguments, budget=4e6).scores["gap_closed"] > 0.2
    selfcal_gym.check_agent(factory)
    problem = dataclasses.replace(make_device(ID, {}).problem, bounds=(-0.1, 0.1))
    agent = factory(problem, 0)
    agent.tell(np.full((1, 48), 0.1))
    assert (np.abs(agent.ask()) == 0.1).all()


def test_a_recurrent_model_can_sample_from_the_agents_seed():
    contrib = pytest.importorskip("sb3_contrib")
    env = to_sb3(PerGate(gymnasium.make(ID, distance=2), view="raw"))
    model = contrib.RecurrentPPO("MlpLstmPolicy", env, n_steps=4, batch_size=132, n_epochs=1, seed=0).learn(1)

    def final(seed, deterministic):
        factory = as_agent(model, env, deterministic=deterministic)
        return run(ID, factory, env={"distance": 2}, budget=10_000, seed=seed).control

    np.testing.assert_array_equal(final(0, False), final(0, False))
    assert final(0, False).std() > 5 * final(0, True).std()
