"""The native vector env: one batched simulation for all members."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .. import validation
from ..device import measure_together
from .registration import DeviceEnv, env_factory, find_spec
from .spec import KeepsSpec

MAX_ENVS = 4096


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
        self.problem, self.render_mode = first.problem, first.render_mode
        self.metadata = {**first.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space, self.single_observation_space = first.action_space, first.observation_space
        self.action_space = batch_space(first.action_space, self.num_envs)
        self.observation_space = batch_space(first.observation_space, self.num_envs)
        self._started = False

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        mask, options = split_mask(options, self.num_envs)
        if not (self._started or mask.all()):
            raise ResetNeeded("reset all members before resetting some")
        base = None
        if seed is None or np.isscalar(seed):
            base = None if seed is None else validation.integer("seed", seed, 0)
            seed = [None if base is None else base + index for index in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number or {self.num_envs} of them, got {len(seed)}")
        seeds = [None if own is None else validation.integer("seed", own, 0) for own in seed]
        for index in np.flatnonzero(mask):
            self.envs[index].reset(seed=seeds[index], options=options)
        super().reset(seed=base)
        self._started = True
        return self._observations(), self._info(mask)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset before step")
        actions = validation.array("action", actions, (self.num_envs, self.problem.num_controls))
        ended = self._ended()
        if ended.any() and self.autoreset_mode == AutoresetMode.DISABLED:
            raise ResetNeeded(f"members {np.flatnonzero(ended).tolist()} have ended; reset them first")
        rewards = self._advance(actions, np.flatnonzero(~ended))
        self._restart(ended)
        truncated, info = self._ended(), {}
        if truncated.any() and self.autoreset_mode == AutoresetMode.SAME_STEP:
            info = final_info(self._observations(), self._info(truncated), truncated)
            self._restart(truncated)
        info |= self._info(np.ones(self.num_envs, bool))
        return self._observations(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each member's attribute `name`, or what it returns if it is a method."""
        found = [getattr(env, name) for env in self.envs]
        return tuple(item(*args, **kwargs) if callable(item) else item for item in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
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

    def render(self) -> Any:
        return self.call("render")

    def close_extras(self, **kwargs: Any) -> None:
        for env in getattr(self, "envs", ()):
            env.close()

    def _advance(self, actions: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Step these members, in one batch for each kind of window, and return all rewards."""
        rewards, batches = np.zeros(self.num_envs), dict[tuple[int, float, bool], list[int]]()
        for index in members.tolist():
            env = self.envs[index]
            batches.setdefault((env.shots, env.action_scale, env.absolute), []).append(index)
        for batch in batches.values():
            envs = [self.envs[index] for index in batch]
            controls = envs[0].aim(np.array([env.control for env in envs]), actions[batch])
            for env in envs:
                env.device.clock += env.device.latency
            rates, true_rates, _ = measure_together([env.device for env in envs], controls, envs[0].shots)
            observations = rates.astype(np.float32)
            rewards[batch] = -observations[:, : self.problem.num_detectors].mean(1, dtype=np.float64)
            windows = zip(controls, observations, rewards[batch].tolist(), true_rates, strict=True)
            for env, window in zip(envs, windows, strict=True):
                env.accept(*window)
        return rewards

    def _ended(self) -> np.ndarray:
        return np.array([env.tally.episode_steps for env in self.envs]) >= self._limit

    def _restart(self, mask: np.ndarray) -> None:
        for index in np.flatnonzero(mask):
            self.envs[index].reset()

    def _observations(self) -> np.ndarray:
        return np.array([env.observation for env in self.envs])

    def _info(self, mask: np.ndarray) -> dict[str, Any]:
        infos = [env.info for env in self.envs]
        info = {key: np.array([own[key] for own in infos]) * mask for key in infos[0]}
        return info | {f"_{key}": mask.copy() for key in info}


def checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    value = mode.value if isinstance(mode, AutoresetMode) else mode
    return AutoresetMode(validation.choice("autoreset_mode", value, [each.value for each in AutoresetMode]))


def split_mask(options: Any, size: int) -> tuple[np.ndarray, Any]:
    """Which of `size` members a reset is for, and its other options."""
    if not (isinstance(options, Mapping) and "reset_mask" in options):
        return np.ones(size, bool), options
    mask = np.asarray(options["reset_mask"])
    if mask.dtype != bool or mask.shape != (size,):
        raise ValueError(f"reset_mask must be {size} booleans, got {mask.dtype} of shape {mask.shape}")
    return mask, {key: value for key, value in options.items() if key != "reset_mask"}


def final_info(observations: np.ndarray, info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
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
of_device = partial(CalibVectorEnv, DeviceEnv)
