"""Gymnasium environments for calibrating quantum error correction from its own detector events.

Importing this registers the envs. It loads neither JAX nor torch, which are slow and break `fork`.
"""

import importlib
from types import ModuleType
from typing import Any

import gymnasium

from . import drift, jax_runtime, validation, wrappers
from .agent import Agent
from .circuits.designs import problem_of
from .circuits.faults.hardware import Hardware
from .device import Device
from .drift import Drift
from .envs import ENVS as _ENVS
from .envs.agent_check import check_agent
from .envs.device_check import check_device
from .envs.play import play
from .envs.registration import EPISODE_STEPS as _EPISODE_STEPS
from .envs.registration import register
from .problem import Problem
from .tasks import TASKS as _TASKS

__version__ = "0.4.0"
__all__ = ["ENV_IDS", "TASK_IDS", "Agent", "Device", "Drift", "Hardware", "Problem"]
__all__ += ["check_agent", "check_device", "play", "problem_of", "register"]
__all__ += ["drift", "jax_runtime", "validation", "wrappers"]

ENV_IDS = tuple(_ENVS)
TASK_IDS = tuple(_TASKS)


def _entry_points(env_id: str) -> dict[str, Any]:
    """They are strings, so that a spec survives pickling and JSON."""
    short = env_id.removesuffix("-v0").removesuffix("Calib").lower()
    return {
        "entry_point": f"selfcal_gym.envs:{_ENVS[env_id].__name__}",
        "vector_entry_point": f"selfcal_gym.envs.vector:{short}",
    }


for _id in ENV_IDS:
    gymnasium.register(_id, **_entry_points(_id), max_episode_steps=_EPISODE_STEPS)
for _task in _TASKS.values():
    _arguments = {**_task.arguments, "budget": _task.budget}
    gymnasium.register(_task.id, **_entry_points(_task.env), kwargs=_arguments)


def __getattr__(name: str) -> ModuleType:
    """Import the slow subpackages on first use."""
    if name not in ("functional", "lab", "rl"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.{name}")
