"""An agent from a policy applies the very controls that the policy would in its own env."""

import pickle

import cloudpickle
import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers as theirs
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from selfcal_benchmarks import run
from selfcal_gym import Problem, check_agent
from selfcal_gym.envs import CalibEnv
from selfcal_gym.rl import PerGate, as_agent, to_sb3
from selfcal_gym.wrappers import AbsoluteAction, FoldRounds, ObserveControl, Rescale

SEED = 5


def single(**arguments):
    return gymnasium.make("SurfaceCalib-v0", distance=2, shots=3000, action_scale=0.2, **arguments)


def vector(**arguments):
    return gymnasium.make_vec("SurfaceCalib-v0", 1, distance=2, shots=3000, **arguments)


@pytest.fixture(scope="module")
def windows():
    """Every window that an env measures: its control and its rates."""
    seen = []

    def recorded(method):
        def recording(env, *arguments, **keywords):
            result = method(env, *arguments, **keywords)
            seen.append((env.control, np.append(env.rates, env.pairs)))
            return result

        return recording

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CalibEnv, "accept", recorded(CalibEnv.accept))
        yield seen


def assert_replays(factory, windows):
    agent = factory(factory.problem, SEED)
    assert len(windows) > 5 and np.abs(windows[-1][0]).max() > 1e-4
    while windows:
        probes = agent.ask()
        controls, rates = zip(*windows[: len(probes)], strict=True)
        np.testing.assert_allclose(probes, controls, atol=2e-6)
        agent.tell(np.array(rates))
        agent, windows = pickle.loads(cloudpickle.dumps(agent)), windows[len(probes) :]


def linear(env):
    weights = np.random.default_rng(0).normal(size=(*env.observation_space.shape, *env.action_space.shape))
    return lambda observation: np.tanh(np.tensordot(observation, weights, weights.ndim - 1) / 9).astype("f")


def frozen(env):
    env = theirs.NormalizeObservation(env)
    env.obs_rms.update(np.random.default_rng(0).random((9, *env.observation_space.shape)))
    env.update_running_mean = False
    return env


WRAPPERS = {
    "AbsoluteAction": AbsoluteAction,
    "FoldRounds": FoldRounds,
    "Rescale": Rescale,
    "ObserveControl": ObserveControl,
    "ClipAction": theirs.ClipAction,
    "Delay": lambda env: theirs.DelayObservation(env, 2),
    "Flatten": theirs.FlattenObservation,
    "FrameStack": lambda env: theirs.FrameStackObservation(env, 3),
    "ZeroStack": lambda env: theirs.FrameStackObservation(env, 2, padding_type="zero"),
    "MaxAndSkip": lambda env: theirs.MaxAndSkipObservation(env, 3),
    "Normalize": frozen,
    "NormalizeReward": theirs.NormalizeReward,
    "Repeat": lambda env: theirs.RepeatAction(env, 2),
    "Statistics": theirs.RecordEpisodeStatistics,
    "Squash": lambda env: theirs.TransformObservation(env, lambda x: x.clip(0, 0.05), env.observation_space),
    "Reverse": lambda env: theirs.TransformAction(env, lambda action: action[::-1], env.action_space),
}


@pytest.mark.skipif(not hasattr(theirs, "RepeatAction"), reason="this Gymnasium lacks RepeatAction")
@settings(max_examples=60)
@given(st.lists(st.sampled_from(list(WRAPPERS)), max_size=4, unique=True))
@example(["AbsoluteAction", "FoldRounds", "Rescale", "ObserveControl", "Normalize", "FrameStack", "Repeat"])
@example(["Repeat", "ObserveControl", "MaxAndSkip"])
def test_a_flat_policy_behind_any_wrappers(windows, order):
    env = single()
    try:
        for name in order:
            env = WRAPPERS[name](env)
    except ValueError:
        return
    policy = linear(env)
    windows.clear()
    observation, _ = env.reset(seed=SEED)
    for _ in range(6):
        observation = env.step(policy(observation))[0]
    assert_replays(as_agent(policy, env), windows)


def test_sticky_actions_repeat_as_often_as_they_should():
    env = theirs.StickyAction(AbsoluteAction(single()), 0.3, 2)
    size, rng = env.action_space.shape, np.random.default_rng(0)
    agent, ours, real = as_agent(lambda _: rng.uniform(-1, 1, size), env)(env.unwrapped.problem, 0), [], []
    env.reset(seed=0)
    for _ in range(1000):
        agent.tell(env.step(rng.uniform(-1, 1, size))[0][None])
        ours.append(agent.ask()[0, 0]), real.append(env.unwrapped.control[0])
    shares = [np.mean(np.abs(np.diff(controls)) < 1e-6) for controls in (ours, real)]
    assert shares[0] == pytest.approx(shares[1], abs=0.07) and shares[0] > 0.3


def stacked(vec):
    return VecFrameStack(VecNormalize(vec, clip_obs=1.5), 3)


def vector_wrapped(envs):
    envs = theirs.vector.FlattenObservation(theirs.vector.NormalizeObservation(envs))
    return theirs.vector.RescaleAction(envs, np.float32(-2), np.float32(2))


@pytest.mark.parametrize(
    ("trainer", "make"),
    [
        (PPO, lambda: stacked(make_vec_env(lambda: Rescale(FoldRounds(single())), 1))),
        (PPO, lambda: stacked(to_sb3(ObserveControl(Rescale(AbsoluteAction(vector())))))),
        (PPO, lambda: stacked(to_sb3(PerGate(vector(), max_move=0.1, radius=0.08)))),
        (PPO, lambda: to_sb3(vector_wrapped(PerGate(single())))),
        (RecurrentPPO, lambda: to_sb3(PerGate(vector()))),
        (RecurrentPPO, lambda: make_vec_env(lambda: Rescale(single()), 1)),
        (SAC, lambda: to_sb3(PerGate(vector()))),
    ],
)
def test_a_stable_baselines_model_with_its_statistics_frozen(windows, trainer, make):
    vec = make()
    small = {"buffer_size": 500} if trainer is SAC else {"n_steps": 4, "batch_size": 4 * vec.num_envs}
    name = "MlpLstmPolicy" if trainer is RecurrentPPO else "MlpPolicy"
    model = trainer(name, vec, seed=0, device="cpu", **small).learn(8 * vec.num_envs)
    factory, layer = as_agent(model, vec), vec
    while layer is not None:
        layer.training = layer.update_running_mean = False
        layer = getattr(layer, "venv", None) or getattr(layer, "env", None)
    windows.clear()
    vec.seed(SEED)
    observations, state = vec.reset(), None
    for _ in range(6):
        actions, state = model.predict(observations, state, deterministic=True)
        observations = vec.step(actions)[0]
    replay = (
        windows[1:] if vec.num_envs > 1 else windows[:]
    )  # the gate view has no use for the reset's window
    model.learn(4 * vec.num_envs)
    assert_replays(factory, replay)


@pytest.mark.filterwarnings("ignore:os.fork")  # JAX may have started, but the child does not use it
def test_wrappers_in_other_processes_are_read():
    def wrap(env):
        return frozen(FoldRounds(env))

    envs = gymnasium.make_vec("SurfaceCalib-v0", 1, "async", wrappers=[wrap], distance=2)
    local = wrap(gymnasium.make("SurfaceCalib-v0", distance=2))
    size = local.action_space.shape
    scores = [
        run("SurfaceCalib-v0", as_agent(lambda x: np.resize(x, size), env), env={"distance": 2}, budget=9000)
        for env in (envs, local)
    ]
    envs.close()
    assert scores[0].scores["regret"] == scores[1].scores["regret"] != 1


def test_a_fixed_size_policy_passes_the_check_and_refuses_another_problem():
    env = FoldRounds(single())
    flat, gates = (
        as_agent(linear(env), env),
        as_agent(lambda row: row[:5], PerGate(single(params_per_gate=4))),
    )
    for agent in (flat, gates):
        with pytest.warns(UserWarning, match="cannot be checkpointed"):  # it holds a lambda
            check_agent(agent)
    with pytest.raises(ValueError, match=r"trained for \d+ controls .* cannot run on 205 controls"):
        run("SurfaceCalib-v0", flat)
    assert gates(Problem([[1]]), 0).ask().shape == (2, 1)


def test_a_function_may_mention_its_model_and_its_env_but_the_agent_holds_no_device():
    env = FoldRounds(single())
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, device="cpu").learn(8)

    def policy(observation):
        return model.predict(observation, deterministic=True)[0].reshape(env.action_space.shape)

    agents = [as_agent(each, env) for each in (policy, model)]
    first, second = (run("SurfaceCalib-v0", agent, env={"distance": 2}, budget=30_000) for agent in agents)
    np.testing.assert_array_equal(first.control, second.control)
    assert not any(b"CircuitDevice" in cloudpickle.dumps(agent) for agent in agents)


class Peek(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation + self.unwrapped.device.setpoint[0]


def test_what_cannot_be_reproduced_is_refused_by_name():
    env = single()
    still = np.zeros(env.action_space.shape)
    peek = theirs.TransformObservation(
        env, lambda x: x + env.unwrapped.device.setpoint[0], env.observation_space
    )
    normalized = PPO("MlpPolicy", VecNormalize(make_vec_env(single, 1)), device="cpu")
    for policy, wrapped, message in [
        (lambda _: still, Peek(env), "wrapper Peek"),
        (lambda _: still, theirs.TimeAwareObservation(env), "wrapper TimeAwareObservation"),
        (lambda _: still, peek, "TransformObservation reads `device`"),
        (lambda _: env.unwrapped.device.setpoint, env, "policy reads `device`"),
        (lambda _: still[1:], env, "actions must have shape"),
        (normalized, env, "behind VecNormalize"),
        (PPO("MlpPolicy", FoldRounds(env), device="cpu"), env, "with all its wrappers"),
        ("model.zip", env, "model or a function"),
    ]:
        with pytest.raises(ValueError, match=message):
            as_agent(policy, wrapped)


def test_a_module_level_agent_is_ranked(selfcal, tmp_path):
    (tmp_path / "trained.py").write_text(
        "import gymnasium\nfrom selfcal_gym.rl import PerGate, as_agent\n"
        "agent = as_agent(lambda row: -row[1:7] / 9, PerGate(gymnasium.make('SurfaceCalib-v0')))\n"
    )
    command = ["bench", "quick", "--agents", "trained.py:agent", "--out", "out", "--workers", 1]
    table = selfcal(*command, "--tasks", "d=3 step").stdout
    assert table.index("model-based") < table.index("trained.py:agent") < table.index(" fixed ")
