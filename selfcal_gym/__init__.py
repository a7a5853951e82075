"""Gymnasium environments for calibrating quantum error correction from its own detector events.

Importing this registers the envs. It loads neither JAX nor torch, which are slow and break `fork`.
"""

import sys

import gymnasium

from . import drift, jax_runtime, validation, wrappers
from .agent import Agent
from .aliases import alias_modules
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

__version__ = "0.3.0"
__all__ = ["ENV_IDS", "Agent", "Device", "Drift", "Hardware", "Problem"]
__all__ += ["check_agent", "check_device", "play", "problem_of", "register"]
__all__ += ["drift", "jax_runtime", "validation", "wrappers"]

__getattr__ = alias_modules(__name__, lazy=("functional", "lab", "rl"))
# Not an alias on first use, which would put the module in place of the function of the same name.
sys.modules[f"{__name__}.play"] = sys.modules[play.__module__]

ENV_IDS = tuple(_ENVS)

for _id, _env in _ENVS.items():
    # Entry points are strings, so that a spec survives pickling and JSON.
    gymnasium.register(
        _id,
        entry_point=f"selfcal_gym.envs:{_env.__name__}",
        vector_entry_point=f"selfcal_gym.vector:{_id.removesuffix('-v0').removesuffix('Calib').lower()}",
        max_episode_steps=_EPISODE_STEPS,
    )
