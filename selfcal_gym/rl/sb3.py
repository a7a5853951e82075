"""A Gymnasium vector env as Stable-Baselines3's `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ..envs.base import Info
from ..envs.wrapper_stack import AnyEnv
from .members import split_info, step_and_restart


class SB3VecEnv(VecEnv):
    """Restarts a member in the step that ends its episode, whatever the autoreset mode of `venv`."""

    def __init__(self, venv: VectorEnv) -> None:
        if not isinstance(venv, VectorEnv):
            raise ValueError(f"to_sb3 needs a vector env, from PerGate or gymnasium.make_vec; got {venv}")
        self.venv: AnyEnv = venv
        super().__init__(venv.num_envs, venv.single_observation_space, venv.single_action_space)

    def reset(self) -> np.ndarray:
        if any(_differ(own, self._options[0]) for own in self._options):
            raise ValueError("all members must have the same reset options")
        observations, info = self.venv.reset(seed=self._seeds[0], options=self._options[0] or None)
        self.reset_infos = split_info(info, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        step = step_and_restart(self.venv, self._actions)
        dones = step.terminated | step.truncated
        for index in np.flatnonzero(dones):
            self.reset_infos[index] = step.next_infos[index]
            step.infos[index] = step.infos[index] | {
                "terminal_observation": step.observations[index],
                "TimeLimit.truncated": not step.terminated[index],
            }
        return step.next_observations, step.rewards.astype(np.float32), dones, step.infos

    def close(self) -> None:
        self.venv.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.venv.render()

    def has_attr(self, attr_name: str) -> bool:
        return all(self.venv.unwrapped.call("has_wrapper_attr", attr_name))

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Unlike Gymnasium's `get_attr`, it returns a method and does not call it."""
        if not self.has_attr(attr_name):  # an error inside an async env would end its processes
            raise AttributeError(f"the members have no attribute {attr_name!r}")
        values = self.venv.unwrapped.call("get_wrapper_attr", attr_name)
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        values = [None] * self.num_envs if indices is None else self.get_attr(attr_name)
        for index in self._get_indices(indices):
            values[index] = value
        self.venv.unwrapped.set_attr(attr_name, values)

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[Any]:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("env_method calls all members; leave indices out")
        return list(self.venv.unwrapped.call(method_name, *args, **kwargs))

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class RegretLog(BaseCallback):
    """Logs the mean regret of the episodes that have ended since the last report, as `rollout/regret`."""

    def _on_step(self) -> bool:
        ended = (self.locals["infos"][index] for index in np.flatnonzero(self.locals["dones"]))
        for regret in (info["regret"] for info in ended if np.isfinite(info.get("regret", np.nan))):
            self.logger.record_mean("rollout/regret", float(regret))
        return True


def _differ(first: Info, second: Info) -> bool:
    others = first.keys() != second.keys()
    return others or any(v is not second[k] and not np.array_equal(v, second[k]) for k, v in first.items())
