"""A Gymnasium vector env, as other libraries step it: an `info` for each member, and restarts at once."""

from typing import NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from ..envs.base import Info


class MemberStep(NamedTuple):
    """Each has a row for each member. The last two differ from the first two only where an episode ended."""

    observations: np.ndarray
    infos: list[Info]
    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    next_observations: np.ndarray  # the start of the next episode
    next_infos: list[Info]


def step_and_restart(venv: VectorEnv, actions: np.ndarray) -> MemberStep:
    """Step all members, and restart those that end, whatever the autoreset mode."""
    observations, rewards, terminated, truncated, info = venv.step(actions)
    ended = terminated | truncated
    infos = next_infos = split_info(info, venv.num_envs)
    next_observations = observations
    if "final_obs" in info:
        observations = observations.copy()
        observations[ended] = list(info["final_obs"][ended])
        finals = split_info(info["final_info"], venv.num_envs)
        infos = [own | final for own, final in zip(infos, finals, strict=True)]
    elif ended.any():
        observations = observations.copy()
        next_observations, info = venv.reset(options=None if ended.all() else {"reset_mask": ended.copy()})
        next_infos = split_info(info, venv.num_envs)
    return MemberStep(observations, infos, rewards, terminated, truncated, next_observations, next_infos)


def split_info(info: Info, members: int) -> list[Info]:
    """A dict for each member. Gymnasium marks with `_key` which members have `key`."""
    infos: list[Info] = [{} for _ in range(members)]
    for key, values in info.items():
        if not key.startswith(("_", "final_")):
            values = split_info(values, members) if isinstance(values, dict) else list(values)
            for index in np.flatnonzero(info.get(f"_{key}", np.ones(members))).tolist():
                infos[index][key] = values[index]
    return infos
