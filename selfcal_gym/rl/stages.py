"""Wrappers, done again without an env and with their statistics frozen.

Arrays have one row for each member: each gate under `PerGate`, and otherwise a single one.
"""

import copy
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..envs.wrapper_stack import REWARD_ONLY, TRANSPARENT, AnyEnv, kind
from ..problem import Problem
from ..wrappers import rules

_BLANK = np.zeros((), np.float32)  # a frame from before the reset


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
        frames = self.frames
        self.frames = []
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


def stage_of(wrapper: AnyEnv) -> Stage:
    """The stage that does what `wrapper` does to actions and observations."""
    name = kind(wrapper) or ""
    is_vector_form = hasattr(wrapper, "num_envs") and hasattr(wrapper, "wrapper")  # of a single wrapper
    if is_vector_form and name not in _UNCHANGING:
        return stage_of(wrapper.wrapper)
    if name not in _STAGES:
        raise ValueError(
            f"as_agent cannot reproduce the wrapper {type(wrapper).__name__}; train without it, or do its "
            "work inside a policy function"
        )
    return _STAGES[name](wrapper)


def _frame_stack(wrapper: AnyEnv) -> Stack:
    padding = None if wrapper.padding_type == "reset" else np.array(wrapper.padding_value)
    return Stack(wrapper.stack_size, padding, partial(np.stack, axis=1))


def _sb3_frame_stack(wrapper: AnyEnv) -> Stack:
    frames = wrapper.stacked_obs
    return Stack(frames.n_stack, _BLANK, partial(np.concatenate, axis=frames.stack_dimension))


def _delay(wrapper: AnyEnv) -> Stack:
    """Gymnasium pads with the observation in its space that is nearest to 0."""
    space = wrapper.observation_space
    return Stack(wrapper.delay + 1, np.zeros(space.shape, space.dtype).clip(space.low, space.high), _oldest)


def _clip(wrapper: AnyEnv) -> MapActions:
    space = wrapper.env.action_space
    return MapActions(partial(np.clip, a_min=space.low, a_max=space.high))


def _function_of(wrapper: AnyEnv) -> Callable[[np.ndarray], np.ndarray]:
    """A transforming wrapper's own function, for rows."""
    return wrapper.func if hasattr(wrapper, "num_envs") else partial(_by_row, wrapper.func)


def _recorded(wrapper: AnyEnv, argument: str) -> int:
    """From the spec, for a wrapper that keeps an argument private."""
    if wrapper.spec is None:
        raise ValueError(f"as_agent can reproduce {kind(wrapper)} only on an env from gymnasium.make")
    return wrapper.spec.additional_wrappers[-1].kwargs[argument]


def _normalizer(wrapper: AnyEnv, limit: float) -> Stage:
    statistics = copy.deepcopy(wrapper.obs_rms)
    spread = np.sqrt(statistics.var + wrapper.epsilon)
    return MapObservations(partial(_normalized, statistics.mean, spread, limit))


def _normalized(mean: np.ndarray, spread: np.ndarray, limit: float, observation: np.ndarray) -> np.ndarray:
    return ((observation - mean) / spread).clip(-limit, limit).astype(np.float32)


def _by_row(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
    return np.array([function(row) for row in rows])


def _oldest(frames: list[np.ndarray]) -> np.ndarray:
    return frames[0]


_UNCHANGING = (*TRANSPARENT, *REWARD_ONLY, "AbsoluteAction", "SB3VecEnv")
_OF_OBSERVATIONS = ("DtypeObservation", "RescaleObservation", "ReshapeObservation", "TransformObservation")

# By the name of a wrapper of ours, Gymnasium's or Stable-Baselines3's: what builds its stage.
_STAGES: dict[str, Callable[[AnyEnv], Stage]] = {
    **dict.fromkeys(_UNCHANGING, lambda wrapper: Stage()),
    "FoldRounds": lambda wrapper: Fold(),
    "Rescale": lambda wrapper: Scale(wrapper.floor),
    "ObserveControl": lambda wrapper: WithControl(),
    "NormalizeObservation": lambda wrapper: _normalizer(wrapper, np.inf),
    "VecNormalize": lambda wrapper: _normalizer(wrapper, wrapper.clip_obs) if wrapper.norm_obs else Stage(),
    "FrameStackObservation": _frame_stack,
    "VecFrameStack": _sb3_frame_stack,
    "DelayObservation": _delay,
    "RepeatAction": lambda wrapper: Repeat(wrapper.num_repeats, 1),
    "MaxAndSkipObservation": lambda wrapper: Repeat(_recorded(wrapper, "skip"), 2),
    "StickyAction": lambda wrapper: Sticky(
        wrapper.repeat_action_probability, wrapper.repeat_action_duration_range
    ),
    "FlattenObservation": lambda wrapper: MapObservations(partial(_by_row, np.ravel)),
    **dict.fromkeys(_OF_OBSERVATIONS, lambda wrapper: MapObservations(_function_of(wrapper))),
    "ClipAction": _clip,
    **dict.fromkeys(("RescaleAction", "TransformAction"), lambda wrapper: MapActions(_function_of(wrapper))),
}
