"""Wrappers that make the envs learnable by ordinary RL.

Rates alone do not tell a memoryless policy where its controls are or which way to move them. Either let
it name the control outright (`AbsoluteAction`), or show it the control (`ObserveControl`).

Apply them in the order `AbsoluteAction`, `FoldRounds`, `Rescale`, `ObserveControl`, leaving out any.
None of them reads the hidden truth.
"""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs

from . import validation
from .envs import CalibEnv

__all__ = ["AbsoluteAction", "FoldRounds", "ObserveControl", "Rescale"]


class AbsoluteAction(gymnasium.ActionWrapper, RecordConstructorArgs):
    """The action is the control itself. It sets the env's `action_scale` to 2, the width of the box."""

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        _inner(env).action_scale = 2.0

    def action(self, action: Any) -> np.ndarray:
        control = _inner(self).control
        return ((validation.array("action", action, control.shape).clip(-1, 1) - control) / 2).astype(
            np.float32
        )


class FoldRounds(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """Average the detectors that repeat each other in time: a shorter, less noisy observation."""

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        if env.observation_space != _inner(env).observation_space:
            raise ValueError("FoldRounds needs plain rates; apply it before Rescale and ObserveControl")
        self.observation_space = Box(0, 1, (_inner(env).problem.detector_group.max() + 1,), np.float32)

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return _inner(self).problem.fold(observation).astype(np.float32).clip(0, 1)


class Rescale(gymnasium.Wrapper, RecordConstructorArgs):
    """Bring observation and reward to order one, relative to the mean rate r0 measured at reset.

    The observation is `rate / r0 - 1`, at most 10. The reward is `1 - mean rate / r0`: 0 for doing
    nothing after a step drift, and near 1 at best. r0 counts as `floor` at least, since a calibrated
    device can measure zero.
    """

    def __init__(self, env: gymnasium.Env, floor: float = 0.01) -> None:
        RecordConstructorArgs.__init__(self, floor=floor)
        super().__init__(env)
        space: Any = env.observation_space
        if space.low.min() < 0:
            raise ValueError("Rescale needs rates; apply it once, before ObserveControl")
        self._floor = self._unit = validation.number("floor", floor)
        self.observation_space = Box(-1, 10, space.shape, np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        rates, info = self.env.reset(seed=seed, options=options)
        self._unit = max(float(rates.mean()), self._floor)
        return self._scaled(rates), info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        rates, reward, terminated, truncated, info = self.env.step(action)
        return self._scaled(rates), 1 + float(reward) / self._unit, terminated, truncated, info

    def _scaled(self, rates: np.ndarray) -> np.ndarray:
        return np.minimum(rates / self._unit - 1, 10, dtype=np.float32)


class ObserveControl(gymnasium.ObservationWrapper, RecordConstructorArgs):
    """Append the applied control to the observation."""

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        space: Any = env.observation_space
        ones = np.ones(_inner(env).problem.num_controls, np.float32)
        self.observation_space = Box(
            np.append(space.low, -ones), np.append(space.high, ones), dtype=np.float32
        )

    def observation(self, observation: np.ndarray) -> np.ndarray:
        return np.concatenate([observation, _inner(self).control], dtype=np.float32)


def _inner(env: gymnasium.Env) -> CalibEnv:
    if not isinstance(env.unwrapped, CalibEnv):
        raise ValueError(f"this wrapper needs a single selfcal_gym env, got {env.unwrapped}")
    return env.unwrapped
