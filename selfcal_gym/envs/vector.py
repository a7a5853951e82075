"""The native vector env: one batched simulation for all members."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from .. import validation
from .actions import control_and_probes
from .base import Info, step_together
from .registration import DeviceEnv, env_factory, find_spec
from .spec import KeepsSpec

MAX_ENVS = 4096

Seeds = int | Sequence[int | None] | None  # one for all members, or one for each
VectorStep = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]


class CalibVectorEnv(KeepsSpec, VectorEnv):
    """Member i behaves as a single env seeded with `seed + i`, with its own drift.

    `autoreset_mode`, `options["reset_mask"]`, `get_attr`, `set_attr` and `call` are as in Gymnasium's
    own vector envs.
    """

    def __init__(
        self,
        env_id: str | type[DeviceEnv],
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **arguments: Any,
    ) -> None:
        self.num_envs = validation.integer("num_envs", num_envs, 1, MAX_ENVS)
        unlimited = max_episode_steps in (None, -1)
        self._limit = np.inf if unlimited else validation.integer("max_episode_steps", max_episode_steps)
        self.autoreset_mode = checked_mode(autoreset_mode)
        first = (DeviceEnv if env_id is DeviceEnv else env_factory(find_spec(env_id)))(**arguments)
        self.envs = [first.twin() for _ in range(self.num_envs)]
        self.problem = first.problem
        self.render_mode = first.render_mode
        self.metadata = {**first.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = first.action_space
        self.single_observation_space = first.observation_space
        self.action_space = batch_space(first.action_space, self.num_envs)
        self.observation_space = batch_space(first.observation_space, self.num_envs)
        self._started = False

    def reset(self, *, seed: Seeds = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        mask, options = split_mask(options, self.num_envs)
        if not (self._started or mask.all()):
            raise ResetNeeded("reset all members before resetting some")
        if seed is None or np.isscalar(seed):
            first = _checked_seed(seed)
            seeds = [None if first is None else first + index for index in range(self.num_envs)]
        else:
            first = None
            seeds = list(map(_checked_seed, cast(Sequence[object], seed)))
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one number or {self.num_envs} of them, got {len(seeds)}")
        for index in np.flatnonzero(mask):
            self.envs[index].reset(seed=seeds[index], options=options)
        super().reset(seed=first)
        self._started = True
        return self._observations(), self._info(mask)

    def step(self, actions: ArrayLike) -> VectorStep:
        if not self._started:
            raise ResetNeeded("call reset before step")
        actions = validation.array("action", actions, self.action_space.shape or ())
        ended = self._ended()
        if ended.any() and self.autoreset_mode == AutoresetMode.DISABLED:
            raise ResetNeeded(f"members {np.flatnonzero(ended).tolist()} have ended; reset them first")
        rewards = self._advance(actions, np.flatnonzero(~ended))
        self._restart(ended)
        truncated = self._ended()
        info = {}
        if truncated.any() and self.autoreset_mode == AutoresetMode.SAME_STEP:
            info = final_info(self._observations(), self._info(truncated), truncated)
            self._restart(truncated)
        info |= self._info(np.ones(self.num_envs, bool))
        return self._observations(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def call(self, name: str, *args: object, **kwargs: object) -> tuple[Any, ...]:
        """Each member's attribute `name`, or what it returns if it is a method."""
        found = [getattr(env, name) for env in self.envs]
        return tuple(item(*args, **kwargs) if callable(item) else item for item in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        """Give all members one value, or each its own from a list or tuple. A bad value changes none."""
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"a list of values must have {self.num_envs}, one a member; got {len(values)}")
        before = [getattr(env, name, None) for env in self.envs]
        try:
            for env, value in zip(self.envs, values, strict=True):
                setattr(env, name, value)
        except ValueError:
            self.set_attr(name, before)
            raise

    def render(self) -> tuple[Any, ...]:
        return self.call("render")

    def close_extras(self, **kwargs: object) -> None:
        for env in getattr(self, "envs", ()):
            env.close()

    def _advance(self, actions: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Step these members, in one batch for each set of settings, and return all rewards."""
        batches = defaultdict(list)
        for index in members.tolist():
            env = self.envs[index]
            batches[env.shots, env.action_scale, env.absolute].append(index)
        rewards = np.zeros(self.num_envs)
        for batch in batches.values():
            envs = [self.envs[index] for index in batch]
            first = envs[0]
            controls = np.array([env.control for env in envs])
            settings = first.action_scale, first.absolute, first.probes
            step_together(envs, *control_and_probes(controls, actions[batch], *settings))
            rewards[batch] = [env.reward for env in envs]
        return rewards

    def _ended(self) -> np.ndarray:
        most_windows = self._limit * self.envs[0].windows
        return np.array([env.tally.episode_steps >= most_windows or env.is_spent for env in self.envs])

    def _restart(self, mask: np.ndarray) -> None:
        for index in np.flatnonzero(mask):
            self.envs[index].reset()

    def _observations(self) -> np.ndarray:
        return np.array([env.observation for env in self.envs])

    def _info(self, mask: np.ndarray) -> Info:
        infos = [env.info if chosen else {} for env, chosen in zip(self.envs, mask.tolist(), strict=True)]
        info = {}
        for key in max(infos, key=len):  # a member whose budget is spent has more
            info[key] = np.array([own.get(key, 0.0) for own in infos])
            info[f"_{key}"] = np.array([key in own for own in infos])
        return info


def _checked_seed(seed: object) -> int | None:
    return None if seed is None else validation.integer("seed", seed, 0)


def checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    value = mode.value if isinstance(mode, AutoresetMode) else mode
    return AutoresetMode(validation.choice("autoreset_mode", value, [each.value for each in AutoresetMode]))


def split_mask(options: Info | None, size: int) -> tuple[np.ndarray, Info | None]:
    """Which of `size` members a reset is for, and its other options."""
    if not (isinstance(options, Mapping) and "reset_mask" in options):
        return np.ones(size, bool), options
    mask = np.asarray(options["reset_mask"])
    if mask.dtype != bool or mask.shape != (size,):
        raise ValueError(f"reset_mask must be {size} booleans, got {mask.dtype} of shape {mask.shape}")
    return mask, {key: value for key, value in options.items() if key != "reset_mask"}


def final_info(observations: np.ndarray, info: Info, mask: np.ndarray) -> Info:
    """The entries of `info` that hold the last step of the members that a same-step autoreset restarts."""
    final = np.full(len(mask), None)
    for index in np.flatnonzero(mask):
        final[index] = observations[index]
    return {"final_obs": final, "_final_obs": mask.copy(), "final_info": info, "_final_info": mask.copy()}


# The vector entry points.
surface = partial(CalibVectorEnv, "SurfaceCalib-v0")
bb = partial(CalibVectorEnv, "BBCalib-v0")
stim = partial(CalibVectorEnv, "StimCalib-v0")
rydberg412 = partial(CalibVectorEnv, "Rydberg412-v0")
transmon = partial(CalibVectorEnv, "TransmonCalib-v0")
stress = partial(CalibVectorEnv, "StressCalib-v0")
of_device = partial(CalibVectorEnv, DeviceEnv)
