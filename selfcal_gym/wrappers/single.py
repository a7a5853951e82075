"""The wrappers of a single env. Given a vector env, each returns its vector form."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from .. import validation
from ..envs import CalibEnv
from ..envs.vector import Info
from ..envs.wrapper_stack import layers
from . import rules, vector


class _Ours(RecordConstructorArgs):
    """Given a vector env, its constructor returns the wrapper of the same name in `vector`."""

    inner: CalibEnv

    def __new__(cls, env: object = None, *args: object, **kwargs: object) -> Any:
        if not isinstance(env, VectorEnv):
            return super().__new__(cls)
        if cls.__module__ != __name__:
            advice = "subclass selfcal_gym.wrappers.vector's form"
            raise ValueError(f"{cls.__name__} needs a single env; {advice}")
        return getattr(vector, cls.__name__)(env, *args, **kwargs)


class AbsoluteAction(_Ours, gymnasium.ActionWrapper):
    """The action is the control itself. It sets the env's `absolute`, and its `action_scale` to 2.

    The env does the subtraction, so wrappers in between may repeat or transform the action.

    Args:
        env: one of ours, single or vector.
    """

    absolute_actions = True

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.ActionWrapper.__init__(self, env)
        self.inner = layers(env)[1]
        self.inner.absolute = True
        self.inner.action_scale = 2.0

    def action(self, action: np.ndarray) -> np.ndarray:
        return action


class FoldRounds(_Ours, gymnasium.ObservationWrapper):
    """Average the detectors that repeat each other in time: a shorter, less noisy observation. Pairs stay.

    Args:
        env: one of ours, single or vector.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.ObservationWrapper.__init__(self, env)
        self.inner = layers(env)[1]
        self.observation_space = rules.folded_space(env, env.observation_space)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return rules.folded(self.inner.problem, observation)


class Rescale(_Ours, gymnasium.Wrapper):
    """Bring observation and reward to order one, relative to the mean rate r0 measured at reset.

    The observation is `rate / r0 - 1`, at most 10. The reward is `1 - mean rate / r0`: 0 for doing
    nothing after a step drift, and near 1 at best. r0 counts as `floor` at least, since a calibrated
    device can measure zero.

    Args:
        env: one of ours, single or vector.
        floor: the least rate that counts as r0.
    """

    def __init__(self, env: gymnasium.Env, floor: float = 0.01) -> None:
        RecordConstructorArgs.__init__(self, floor=floor)
        gymnasium.Wrapper.__init__(self, env)
        self.inner = layers(env)[1]
        self.floor = validation.number("floor", floor)
        self.observation_space = rules.scaled_space(env, env.observation_space)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        rates, info = self.env.reset(seed=seed, options=options)
        return self._scaled(rates), info

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, Info]:
        before = self.inner.tally
        rates, reward, terminated, truncated, info = self.env.step(action)
        reward = rules.scaled_reward(float(reward), before, self.inner.tally, self.floor)
        return self._scaled(rates), reward, terminated, truncated, info

    def _scaled(self, rates: np.ndarray) -> np.ndarray:
        return rules.scaled(rates, max(self.inner.tally.first_rate, self.floor))


class ObserveControl(_Ours, gymnasium.ObservationWrapper):
    """Append the applied control to the observation.

    Args:
        env: one of ours, single or vector.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        gymnasium.ObservationWrapper.__init__(self, env)
        self.inner = layers(env)[1]
        self.observation_space = rules.with_control_space(env, env.observation_space)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return rules.with_control(observation, self.inner.control)
