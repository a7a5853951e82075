"""A Gymnasium vector env as Stable-Baselines3's `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv


class SB3VecEnv(VecEnv):
    """Restarts a member in the step that ends its episode, whatever the autoreset mode of `venv`."""

    def __init__(self, venv: VectorEnv) -> None:
        if not isinstance(venv, VectorEnv):
            raise ValueError(f"to_sb3 needs a vector env, from PerGate or gymnasium.make_vec; got {venv}")
        self.venv: Any = venv
        super().__init__(venv.num_envs, venv.single_observation_space, venv.single_action_space)

    def reset(self) -> np.ndarray:
        if any(_differ(own, self._options[0]) for own in self._options):
            raise ValueError("all members must have the same reset options")
        observations, info = self.venv.reset(seed=self._seeds[0], options=self._options[0] or None)
        self.reset_infos = self._split(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, info = self.venv.step(self._actions)
        dones, infos = terminated | truncated, self._split(info)
        if dones.any():
            if "final_obs" in info:
                last, fresh, lasts = info["final_obs"], infos, self._split(info["final_info"])
            else:
                last, lasts = observations.copy(), infos
                mask = None if dones.all() else {"reset_mask": dones.copy()}
                observations, info = self.venv.reset(options=mask)
                fresh = self._split(info)
            for index in np.flatnonzero(dones):
                self.reset_infos[index] = fresh[index]
                ending = {"terminal_observation": last[index], "TimeLimit.truncated": not terminated[index]}
                infos[index] = lasts[index] | ending
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.venv.close()

    def get_images(self) -> Any:
        return self.venv.render()

    def has_attr(self, attr_name: str) -> bool:
        return all(self.venv.unwrapped.call("has_wrapper_attr", attr_name))

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Unlike Gymnasium's `get_attr`, it returns a method and does not call it."""
        if not self.has_attr(attr_name):  # an error inside an async env would end its processes
            raise AttributeError(f"the members have no attribute {attr_name!r}")
        values = self.venv.unwrapped.call("get_wrapper_attr", attr_name)
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        values = [None] * self.num_envs if indices is None else self.get_attr(attr_name)
        for index in self._get_indices(indices):
            values[index] = value
        self.venv.unwrapped.set_attr(attr_name, values)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("env_method calls all members; leave indices out")
        return list(self.venv.unwrapped.call(method_name, *args, **kwargs))

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """A dict for each member. Gymnasium marks with `_key` which members have `key`."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if not key.startswith(("_", "final_")):
                values = self._split(values) if isinstance(values, dict) else list(values)
                for index in np.flatnonzero(info.get(f"_{key}", np.ones(self.num_envs))).tolist():
                    infos[index][key] = values[index]
        return infos


class RegretLog(BaseCallback):
    """Logs the mean regret of the episodes that have ended since the last report, as `rollout/regret`."""

    def _on_step(self) -> bool:
        ended = (self.locals["infos"][index] for index in np.flatnonzero(self.locals["dones"]))
        for regret in (info["regret"] for info in ended if np.isfinite(info.get("regret", np.nan))):
            self.logger.record_mean("rollout/regret", float(regret))
        return True


def _differ(first: dict[str, Any], second: dict[str, Any]) -> bool:
    others = first.keys() != second.keys()
    return others or any(v is not second[k] and not np.array_equal(v, second[k]) for k, v in first.items())
