"""Wrappers, done again without an env and with their statistics frozen.

Arrays have one row for each member: each gate under `PerGate`, and otherwise a single one.
"""

import copy
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..envs.wrapper_stack import REWARD_ONLY, TRANSPARENT, kind
from ..problem import Problem
from ..wrappers import rules


@dataclass
class Episode:
    """What a wrapper could read from its env."""

    problem: Problem
    rng: np.random.Generator
    control: np.ndarray  # (1, controls), of the window in hand
    first_rate: float = 0.0


class Stage:
    def actions(self, actions: list[np.ndarray], episode: Episode) -> list[np.ndarray]:
        """The steps that the wrapper passes down for these."""
        return actions

    def observations(self, observations: list[np.ndarray], episode: Episode) -> list[np.ndarray]:
        """What it passes up for these steps, or at first for the reset."""
        return [self.observation(observation, episode) for observation in observations]

    def observation(self, observation: np.ndarray, episode: Episode) -> np.ndarray:
        return observation


@dataclass
class MapActions(Stage):
    function: Callable[[np.ndarray], np.ndarray]

    def actions(self, actions: list[np.ndarray], episode: Episode) -> list[np.ndarray]:
        return [self.function(action) for action in actions]


@dataclass
class MapObservations(Stage):
    function: Callable[[np.ndarray], np.ndarray]

    def observation(self, observation: np.ndarray, episode: Episode) -> np.ndarray:
        return self.function(observation)


class Fold(Stage):
    def observation(self, observation: np.ndarray, episode: Episode) -> np.ndarray:
        return rules.folded(episode.problem, observation)


@dataclass
class Scale(Stage):
    floor: float

    def observation(self, observation: np.ndarray, episode: Episode) -> np.ndarray:
        return rules.scaled(observation, max(episode.first_rate, self.floor))


class WithControl(Stage):
    def observation(self, observation: np.ndarray, episode: Episode) -> np.ndarray:
        return rules.with_control(observation, episode.control)


@dataclass
class Stack(Stage):
    """`padding` stands for the frames before the reset; `None` repeats the first."""

    size: int
    padding: np.ndarray | None
    join: Callable[[list[np.ndarray]], np.ndarray]
    frames: deque[np.ndarray] = field(default_factory=deque)

    def observation(self, observation: np.ndarray, episode: Episode) -> np.ndarray:
        if not self.frames:
            first = observation if self.padding is None else np.broadcast_to(self.padding, observation.shape)
            self.frames = deque([first] * self.size, self.size)
        self.frames.append(observation)
        return self.join(list(self.frames))


@dataclass
class Repeat(Stage):
    """Observes the largest of the last `pooled` frames."""

    times: int
    pooled: int
    frames: list[np.ndarray] | None = None  # of the step under way; `None` before the reset

    def actions(self, actions: list[np.ndarray], episode: Episode) -> list[np.ndarray]:
        return [action for action in actions for _ in range(self.times)]

    def observations(self, observations: list[np.ndarray], episode: Episode) -> list[np.ndarray]:
        if self.frames is None:
            self.frames = []
            return observations
        self.frames += observations
        if len(self.frames) < self.times:
            return []
        frames, self.frames = self.frames, []
        return [np.max(frames[-self.pooled :], axis=0)]


@dataclass
class Sticky(Stage):
    chance: float
    duration: tuple[int, int]
    last: np.ndarray | None = None
    left: int = 0

    def actions(self, actions: list[np.ndarray], episode: Episode) -> list[np.ndarray]:
        passed = []
        for action in actions:
            if not self.left and self.last is not None and episode.rng.uniform() < self.chance:
                self.left = int(episode.rng.integers(self.duration[0], self.duration[1] + 1))
            self.last = self.last if self.left and self.last is not None else action
            self.left = max(self.left - 1, 0)
            passed.append(self.last)
        return passed


def stage_of(wrapper: Any) -> Stage:
    """The stage that does what `wrapper` does to actions and observations."""
    name, batched = kind(wrapper), hasattr(wrapper, "num_envs")
    if name in (*TRANSPARENT, *REWARD_ONLY, "AbsoluteAction", "SB3VecEnv"):
        return Stage()
    match name:
        case "FoldRounds":
            return Fold()
        case "Rescale":
            return Scale(wrapper.floor)
        case "ObserveControl":
            return WithControl()
        case "NormalizeObservation":
            return _normalizer(wrapper, np.inf)
        case "VecNormalize":
            return _normalizer(wrapper, wrapper.clip_obs) if wrapper.norm_obs else Stage()
        case "FrameStackObservation":
            padding = None if wrapper.padding_type == "reset" else np.array(wrapper.padding_value)
            return Stack(wrapper.stack_size, padding, partial(np.stack, axis=1))
        case "VecFrameStack":
            stack, axis = wrapper.stacked_obs, wrapper.stacked_obs.stack_dimension
            return Stack(stack.n_stack, np.zeros((), np.float32), partial(np.concatenate, axis=axis))
        case "DelayObservation":
            return Stack(wrapper.delay + 1, np.zeros((), np.float32), _oldest)
        case "RepeatAction":
            return Repeat(wrapper.num_repeats, 1)
        case "MaxAndSkipObservation":
            return Repeat(_recorded(wrapper, "skip"), 2)
        case "StickyAction":
            return Sticky(wrapper.repeat_action_probability, wrapper.repeat_action_duration_range)
        case _ if batched and hasattr(wrapper, "wrapper"):  # Gymnasium's vector form of a single wrapper
            return stage_of(wrapper.wrapper)
        case "FlattenObservation":
            return MapObservations(partial(_by_row, np.ravel))
        case "ClipAction":
            space = wrapper.env.action_space
            return MapActions(partial(np.clip, a_min=space.low, a_max=space.high))
        case "DtypeObservation" | "RescaleObservation" | "ReshapeObservation" | "TransformObservation":
            return MapObservations(wrapper.func if batched else partial(_by_row, wrapper.func))
        case "RescaleAction" | "TransformAction":
            return MapActions(wrapper.func if batched else partial(_by_row, wrapper.func))
    raise ValueError(
        f"as_agent cannot reproduce the wrapper {type(wrapper).__name__}; train without it, or do its work "
        "inside a policy function"
    )


def _recorded(wrapper: Any, argument: str) -> Any:
    """From the spec, for a wrapper that keeps an argument private."""
    if wrapper.spec is None:
        raise ValueError(f"as_agent can reproduce {kind(wrapper)} only on an env from gymnasium.make")
    return wrapper.spec.additional_wrappers[-1].kwargs[argument]


def _normalizer(wrapper: Any, limit: float) -> Stage:
    statistics = copy.deepcopy(wrapper.obs_rms)
    spread = np.sqrt(statistics.var + wrapper.epsilon)
    return MapObservations(partial(_normalized, statistics.mean, spread, limit))


def _normalized(mean: np.ndarray, spread: np.ndarray, limit: float, observation: np.ndarray) -> np.ndarray:
    return ((observation - mean) / spread).clip(-limit, limit).astype(np.float32)


def _by_row(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    return np.array([function(row) for row in rows])


def _oldest(frames: list[np.ndarray]) -> np.ndarray:
    return frames[0]
