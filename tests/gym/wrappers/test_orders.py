"""Every order of our wrappers with Gymnasium's is right or refused."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers as theirs
from gymnasium.vector import AutoresetMode
from hypothesis import example, given, settings
from hypothesis import strategies as st

from selfcal_agents import Fixed, MaskedPG
from selfcal_gym import play
from selfcal_gym.wrappers import AbsoluteAction, FoldRounds, ObserveControl, Rescale


class Twice(gymnasium.Wrapper):
    """A user's own repeat, which averages the rewards."""

    def step(self, action):
        first, second = self.env.step(action), self.env.step(action)
        return second[0], (first[1] + second[1]) / 2, *second[2:]


WRAPPERS = {
    "AbsoluteAction": AbsoluteAction,
    "FoldRounds": FoldRounds,
    "Rescale": Rescale,
    "ObserveControl": ObserveControl,
    "Autoreset": theirs.Autoreset,
    "ClipAction": theirs.ClipAction,
    "ClipReward": lambda env: theirs.ClipReward(env, -0.01, 0.01),
    "Delay": lambda env: theirs.DelayObservation(env, 1),
    "Flatten": theirs.FlattenObservation,
    "FrameStack": lambda env: theirs.FrameStackObservation(env, 2),
    "MaxAndSkip": lambda env: theirs.MaxAndSkipObservation(env, 2),
    "NormalizeObservation": theirs.NormalizeObservation,
    "NormalizeReward": theirs.NormalizeReward,
    "Repeat": lambda env: theirs.RepeatAction(env, 3),
    "Sticky": lambda env: theirs.StickyAction(env, 0.5),
    "TimeAware": lambda env: theirs.TimeAwareObservation(env, normalize_time=True),
    "TransformObservation": lambda env: theirs.TransformObservation(env, np.sqrt, env.observation_space),
    "TransformReward": lambda env: theirs.TransformReward(env, lambda reward: 2 * reward),
    "Twice": Twice,
}
OURS = list(WRAPPERS)[:4]
orders = st.lists(
    st.sampled_from(OURS) | st.sampled_from(list(WRAPPERS)), min_size=1, max_size=4, unique=True
)


class Tap(gymnasium.Wrapper):
    """Keeps what passes through it."""

    def reset(self, **arguments):
        self.observation, info = self.env.reset(**arguments)
        self.first_rate = float(np.mean(self.observation))
        return self.observation, info

    def step(self, action):
        self.observation, *rest = self.env.step(action)
        return self.observation, *rest


repeats = pytest.mark.skipif(not hasattr(theirs, "RepeatAction"), reason="this Gymnasium lacks RepeatAction")


def build(order, **arguments):
    """The env, and its layers by name; `None` if one of ours refuses."""
    # With this many shots there is no noise, and doing nothing measures the rate of the reset.
    env = gymnasium.make("SurfaceCalib-v0", distance=2, shots=10**11, **arguments)
    layers = {"env": (env := Tap(env))}
    for name in order:
        try:
            layers[name] = env = WRAPPERS[name](env)
        except ValueError:
            assert name in OURS
            return None
    return layers


@repeats
@settings(max_examples=200)
@given(orders, st.sampled_from(OURS))
@example(["FoldRounds"], "Rescale")
@example(["Autoreset"], "Rescale")
@example(["Autoreset", "Repeat"], "Rescale")
@example(["Twice"], "Rescale")
@example(["Delay"], "Rescale")
@example(["Repeat"], "AbsoluteAction")
@example(["Twice"], "AbsoluteAction")
@example(["FrameStack"], "ObserveControl")
def test_our_wrapper_is_right_over_any_others_or_refuses(order, top):
    below, layers = (build(names, max_episode_steps=7) for names in (order, [*order, top]))
    if layers is None:
        return
    env, plain, inner = layers[top], list(below.values())[-1], layers["env"].unwrapped
    action = np.full(inner.problem.num_controls, 0.3 * (top != "Rescale"), np.float32)
    env.reset(seed=0), plain.reset(seed=0)
    for _ in range(9 if "Autoreset" in order else 2):
        observation, reward, *_ = env.step(action)
        seen, unit = plain.step(action)[0], max(layers["env"].first_rate, 0.01)
        if top == "AbsoluteAction":
            np.testing.assert_allclose(inner.control, action * (inner.device.clock > 10**11), atol=1e-6)
        elif top == "FoldRounds":
            np.testing.assert_allclose(observation, inner.problem.fold(seen).clip(0, 1), atol=1e-6)
        elif top == "ObserveControl":
            np.testing.assert_allclose(observation, np.append(seen, inner.control), atol=1e-6)
        else:
            assert not {"NormalizeObservation", "TimeAware", "TransformObservation"} & set(order)
            assert reward == pytest.approx(0, abs=1e-3)
            np.testing.assert_allclose(observation, seen / unit - 1, atol=1e-5)


@repeats
@pytest.mark.parametrize(
    "order",
    [
        ["FoldRounds", "Rescale", "AbsoluteAction", "FrameStack", "NormalizeReward"],
        ["Autoreset", "Repeat", "Twice", "AbsoluteAction", "FoldRounds", "Rescale", "ObserveControl"],
    ],
)
def test_the_usual_orders_are_not_refused(order):
    assert build(order) is not None


@repeats
@settings(max_examples=60)
@given(orders)
@example(["AbsoluteAction"])
@example(["Repeat"])
@example(["Repeat", "AbsoluteAction", "FoldRounds", "Rescale"])
def test_play_measures_what_the_agent_asks_for_or_refuses(order):
    class Checking(MaskedPG):
        def tell(self, rates):
            np.testing.assert_allclose(rates, device.expected_rates(self.ask()), atol=1e-4)
            told.append(rates)
            super().tell(rates)

    if (layers := build(order, action_scale=2)) is None:
        return
    env, told = list(layers.values())[-1], []
    device = env.unwrapped.device
    try:
        play(env, Checking(device.problem, 0, batch=2, sigma=0.2), seed=0, steps=7)
    except ValueError as error:
        assert "change the actions" in str(error)
        assert "Sticky" in order or (
            "AbsoluteAction" not in order and {"Repeat", "Twice", "MaxAndSkip"} & set(order)
        )
    else:
        assert len(told) == 3


def test_play_refuses_rescaled_actions():
    env = theirs.RescaleAction(gymnasium.make("SurfaceCalib-v0", distance=2), np.float32(0), np.float32(1))
    with pytest.raises(ValueError, match="change the actions"):
        play(env, Fixed(env.unwrapped.problem))


def wrapped(env):
    return ObserveControl(Rescale(FoldRounds(AbsoluteAction(env))))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("inside", ["native", "sync"])
def test_vector_forms_equal_the_single_ones(mode, inside):
    arguments = {"id": "SurfaceCalib-v0", "num_envs": 3, "distance": 2, "max_episode_steps": 2}
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    ours = wrapped(
        gymnasium.make_vec(**arguments, **(sync if inside == "sync" else {"autoreset_mode": mode}))
    )
    singles = gymnasium.make_vec(**arguments, **sync, wrappers=[wrapped])
    assert ours.observation_space == singles.observation_space
    np.testing.assert_allclose(ours.reset(seed=0)[0], singles.reset(seed=0)[0], atol=1e-6)
    ours.action_space.seed(0)
    for step in range(7):
        if step == 1:  # from here on the members end at different times
            for envs in (ours, singles):
                envs.reset(options={"reset_mask": np.array([False, True, False])})
        actions = ours.action_space.sample()
        first, second = ours.step(actions), singles.step(actions)
        for a, b in zip(first[:4], second[:4], strict=True):
            np.testing.assert_allclose(a, b, atol=1e-6)
        for index in np.flatnonzero(second[4].get("_final_obs", ())):
            np.testing.assert_allclose(first[4]["final_obs"][index], second[4]["final_obs"][index], atol=1e-6)


def test_a_wrong_order_of_vector_wrappers_is_refused():
    envs = gymnasium.make_vec("SurfaceCalib-v0", 2, distance=2)
    with pytest.raises(ValueError, match="before NormalizeReward"):
        Rescale(theirs.vector.NormalizeReward(envs))
    with pytest.raises(ValueError, match="plain rates"):
        FoldRounds(Rescale(envs))
