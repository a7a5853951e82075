"""A Gymnasium vector env, as tianshou's collector drives one."""

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from ..envs.base import Info
from .members import MemberStep, split_info, step_and_restart


class TianshouEnv:
    """A device's gates cannot step apart, so a member that the collector leaves out takes the action 0."""

    is_async = False

    def __init__(self, venv: VectorEnv) -> None:
        if not isinstance(venv, VectorEnv):
            raise ValueError(
                f"to_tianshou needs a vector env, from PerGate or gymnasium.make_vec; got {venv}"
            )
        self.venv = venv
        self.env_num = venv.num_envs
        self.action_space = [venv.single_action_space] * venv.num_envs
        self.observation_space = [venv.single_observation_space] * venv.num_envs
        self._seed: int | None = None
        self._last: MemberStep | None = None

    def __len__(self) -> int:
        return self.env_num

    def seed(self, seed: int | None = None) -> None:
        """Of the next reset."""
        self._seed = seed

    def reset(
        self, env_id: ArrayLike | None = None, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Members whose episode has just ended were restarted in that step, and stay as they are."""
        members = self._members(env_id)
        last = self._last
        if env_id is not None and last and (last.terminated | last.truncated)[members].all():
            return last.next_observations[members], np.array(last.next_infos)[members]
        if len(members) < self.env_num:
            options = {**(options or {}), "reset_mask": np.isin(np.arange(self.env_num), members)}
        observations, info = self.venv.reset(seed=self._seed if seed is None else seed, options=options)
        self._seed = self._last = None
        return observations[members], np.array(split_info(info, self.env_num))[members]

    def step(self, action: ArrayLike, id: ArrayLike | None = None) -> tuple[np.ndarray, ...]:
        members = self._members(id)
        actions = np.zeros(self.venv.action_space.shape or ())
        actions[members] = action
        self._last = step = step_and_restart(self.venv, actions)
        parts = step.observations, step.rewards, step.terminated, step.truncated, np.array(step.infos)
        return tuple(part[members] for part in parts)

    def render(self) -> object:
        return self.venv.render()

    def close(self) -> None:
        self.venv.close()

    def _members(self, chosen: ArrayLike | None) -> np.ndarray:
        return np.arange(self.env_num) if chosen is None else np.ravel(chosen)
