"""What each wrapper computes, and what may stand below it. Single envs, vector envs and agents share it."""

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from ..envs.base import StepTally
from ..envs.wrapper_stack import REPEATING, REWARD_ONLY, TRANSPARENT, AnyEnv, kind, layers
from ..problem import Problem, fold_rates

_MAX_SCALED = 10

# Wrappers whose observations are still rates, in whatever arrangement.
_KEEP_RATES = {*TRANSPARENT, *REPEATING, *REWARD_ONLY, "AbsoluteAction", "FoldRounds", "DelayObservation"}
_KEEP_RATES |= {"DtypeObservation", "FlattenObservation", "FrameStackObservation", "ReshapeObservation"}


def folded_space(env: AnyEnv, space: gymnasium.Space) -> Box:
    inner = layers(env)[1]
    if inner.folded:
        raise ValueError("an env with fold=True is folded already; leave FoldRounds out")
    if space != inner.observation_space:
        raise ValueError(
            "FoldRounds needs plain rates; apply it before Rescale, ObserveControl and other "
            f"wrappers of observations, not over {env}"
        )
    columns = inner.problem.detector_group.max() + 1 + inner.problem.num_pair_groups
    return Box(0, 1, (inner.probes, columns) if inner.probes else (columns,), np.float32)


def folded(problem: Problem, rates: np.ndarray) -> np.ndarray:
    rows = fold_rates(problem, rates.reshape(-1, rates.shape[-1]))
    return rows.reshape(*rates.shape[:-1], -1).astype(np.float32).clip(0, 1)


def scaled_space(env: AnyEnv, space: gymnasium.Space) -> Box:
    for wrapper in layers(env)[0]:
        name = kind(wrapper) or "an unknown wrapper"
        if _changes_rewards(wrapper):
            raise ValueError(f"Rescale needs plain rewards; apply it before {type(wrapper).__name__}")
        if kind(wrapper) and name not in _KEEP_RATES and not name.endswith("Action"):
            raise ValueError(f"Rescale needs rates; apply it once, before {name}")
    if not isinstance(space, Box) or space.dtype.kind != "f" or space.low.min() < 0:
        raise ValueError(f"Rescale needs rates, got observations in {space}")
    return Box(-1, _MAX_SCALED, space.shape, np.float32)


def scaled(rates: np.ndarray, unit: np.ndarray | float) -> np.ndarray:
    """`unit` is a number, or one for each row."""
    unit = np.reshape(unit, np.shape(unit) + (1,) * (np.ndim(rates) - np.ndim(unit))).astype(np.float32)
    return np.minimum(rates / unit - 1, _MAX_SCALED, dtype=np.float32)


def scaled_reward(reward: float, before: StepTally, after: StepTally, floor: float) -> float:
    """`1 - mean rate / r0` for each window that `reward` stands for.

    The wrappers below may have measured none (an autoreset), or several, whose rewards they add or average.
    """
    windows = after.steps - before.steps
    total = after.reward - before.reward
    # The step that only holds the control to the end of a budget repeats the last reward.
    is_sum = abs(reward - total) <= abs(reward - total / windows) if windows else not reward
    # After a same-step autoreset, the reward belongs to the episode that has ended.
    episode = before if after.episode_steps < windows else after
    return (windows if is_sum else 1) + reward / max(episode.first_rate, floor)


def with_control_space(env: AnyEnv, space: gymnasium.Space) -> Box:
    ones = np.ones(layers(env)[1].problem.num_controls, np.float32)
    if not isinstance(space, Box):
        raise ValueError(f"ObserveControl needs observations in a Box, got {space}")
    low = np.append(space.low, -ones).astype(np.float32)
    high = np.append(space.high, ones).astype(np.float32)
    return Box(low, high, dtype=np.float32)


def with_control(observation: np.ndarray, control: np.ndarray) -> np.ndarray:
    """For one env, or a row for each."""
    flat = np.reshape(observation, (*control.shape[:-1], -1))
    return np.concatenate([flat, control], axis=-1, dtype=np.float32)


def _changes_rewards(wrapper: AnyEnv) -> bool:
    if kind(wrapper) == "ClipReward":  # harmless where no reward can reach its bounds
        repeats = any(kind(below) in REPEATING for below in layers(wrapper)[0])
        ends = [-np.inf if repeats else -1.0, 0.0]
        single: AnyEnv = getattr(wrapper, "wrapper", wrapper)
        return [single.func(end) for end in ends] != ends
    return kind(wrapper) in REWARD_ONLY or isinstance(wrapper, gymnasium.RewardWrapper)
