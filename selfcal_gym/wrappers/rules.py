"""What each wrapper computes, and what may stand below it. Single envs, vector envs and agents share it."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from ..envs.base import Tally
from ..envs.wrapper_stack import REPEATING, REWARD_ONLY, TRANSPARENT, kind, layers
from ..problem import Problem

_MAX_SCALED = 10

# Wrappers whose observations are still rates, in whatever arrangement.
_KEEP_RATES = {*TRANSPARENT, *REPEATING, *REWARD_ONLY, "AbsoluteAction", "FoldRounds", "DelayObservation"}
_KEEP_RATES |= {"DtypeObservation", "FlattenObservation", "FrameStackObservation", "ReshapeObservation"}


def folded_space(env: Any, space: gymnasium.Space) -> Box:
    inner = layers(env)[1]
    if inner.folded:
        raise ValueError("an env with fold=True is folded already; leave FoldRounds out")
    if space != inner.observation_space:
        raise ValueError(
            "FoldRounds needs plain rates; apply it before Rescale, ObserveControl and other "
            f"wrappers of observations, not over {env}"
        )
    return Box(0, 1, (inner.problem.detector_group.max() + 1 + inner.problem.num_pair_groups,), np.float32)


def folded(problem: Problem, rates: np.ndarray) -> np.ndarray:
    """Any pairs that follow the rates stay as they are."""
    rates, pairs = np.split(rates, [problem.num_detectors], axis=-1)
    return np.concatenate([problem.fold(rates), pairs], axis=-1).astype(np.float32).clip(0, 1)


def scaled_space(env: Any, space: gymnasium.Space) -> Box:
    for wrapper in layers(env)[0]:
        name = kind(wrapper) or "an unknown wrapper"
        if _changes_rewards(wrapper):
            raise ValueError(f"Rescale needs plain rewards; apply it before {type(wrapper).__name__}")
        if kind(wrapper) and name not in _KEEP_RATES and not name.endswith("Action"):
            raise ValueError(f"Rescale needs rates; apply it once, before {name}")
    if not isinstance(space, Box) or space.dtype.kind != "f" or space.low.min() < 0:
        raise ValueError(f"Rescale needs rates, got observations in {space}")
    return Box(-1, _MAX_SCALED, space.shape, np.float32)


def scaled(rates: np.ndarray, unit: Any) -> np.ndarray:
    """`unit` is a number, or one for each row."""
    unit = np.reshape(unit, np.shape(unit) + (1,) * (np.ndim(rates) - np.ndim(unit))).astype(np.float32)
    return np.minimum(rates / unit - 1, _MAX_SCALED, dtype=np.float32)


def scaled_reward(reward: Any, before: Tally, after: Tally, floor: float) -> Any:
    """`1 - mean rate / r0` for each window that `reward` stands for.

    The wrappers below may have measured none (an autoreset), or several, whose rewards they add or average.
    """
    windows, total = after.steps - before.steps, after.reward - before.reward
    added = np.abs(reward - total) <= np.abs(reward - total / np.maximum(windows, 1))
    # After a same-step autoreset, the reward belongs to the episode that has ended.
    first_rate = np.where(after.episode_steps < windows, before.first_rate, after.first_rate)
    return np.where(added, windows, 1) + reward / np.maximum(first_rate, floor)


def with_control_space(env: Any, space: gymnasium.Space) -> Box:
    ones = np.ones(layers(env)[1].problem.num_controls, np.float32)
    if not isinstance(space, Box):
        raise ValueError(f"ObserveControl needs observations in a Box, got {space}")
    low, high = (np.append(*parts).astype(np.float32) for parts in ((space.low, -ones), (space.high, ones)))
    return Box(low, high, dtype=np.float32)


def with_control(observation: np.ndarray, control: np.ndarray) -> np.ndarray:
    """For one env, or a row for each."""
    flat = np.reshape(observation, (*control.shape[:-1], -1))
    return np.concatenate([flat, control], axis=-1, dtype=np.float32)


def _changes_rewards(wrapper: Any) -> bool:
    if kind(wrapper) == "ClipReward":  # harmless where no reward can reach its bounds
        repeats = any(kind(below) in REPEATING for below in layers(wrapper)[0])
        ends = [-np.inf if repeats else -1.0, 0.0]
        return [getattr(wrapper, "wrapper", wrapper).func(end) for end in ends] != ends
    return kind(wrapper) in REWARD_ONLY or isinstance(wrapper, gymnasium.RewardWrapper)
