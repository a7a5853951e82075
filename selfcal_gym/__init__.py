"""Gymnasium environments for calibrating quantum error correction from its own detector events.

Importing this registers the envs. It loads neither JAX nor torch, which are slow and break `fork`.
"""

import gymnasium

from . import drift, jax_runtime, validation, wrappers
from .agent import Agent
from .conformance import check_agent
from .device import Device
from .drift import Drift
from .envs import ENVS as _ENVS
from .play import play
from .problem import Problem

__version__ = "0.1.0"
__all__ = [
    "ENV_IDS",
    "Agent",
    "Device",
    "Drift",
    "Problem",
    "check_agent",
    "drift",
    "jax_runtime",
    "play",
    "validation",
    "wrappers",
]

ENV_IDS = tuple(_ENVS)

for _id, _env in _ENVS.items():
    # Entry points are strings, so that a spec survives pickling and JSON.
    gymnasium.register(
        _id,
        entry_point=f"selfcal_gym.envs:{_env.__name__}",
        vector_entry_point=f"selfcal_gym.vector:{_id.removesuffix('-v0').removesuffix('Calib').lower()}",
        max_episode_steps=1000,
    )
