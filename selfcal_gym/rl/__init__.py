"""Train one policy that all gates share, and turn any trained policy into an agent.

Stable-Baselines3 and PettingZoo load only when a function that needs them is called.
"""

import importlib
from typing import Any

from gymnasium.vector import VectorEnv

from .. import validation
from .gate_view import GateView
from .per_gate import PerGate
from .policy_agent import as_agent
from .raw_view import RawView

__all__ = ["GateView", "PerGate", "RawView", "as_agent", "log_regret", "parallel_env", "to_sb3"]


def to_sb3(vector_env: VectorEnv) -> Any:
    """A Stable-Baselines3 `VecEnv` over `PerGate` or another Gymnasium vector env. Needs the extra `sb3`."""
    return _optional("sb3", "stable_baselines3").SB3VecEnv(vector_env)


def log_regret() -> Any:
    """A callback for Stable-Baselines3's `learn`, which adds `rollout/regret` to its logs under `PerGate`."""
    return _optional("sb3", "stable_baselines3").RegretLog()


def parallel_env(env_id: str, **arguments: Any) -> Any:
    """`PerGate` as a PettingZoo `ParallelEnv`, with an agent for each gate. Needs the extra `pettingzoo`.

    `arguments` are those of `gymnasium.make`, and the `view`, `max_move`, `radius` and `reward` of `PerGate`.
    """
    return _optional("pettingzoo", "pettingzoo").GateParallelEnv(env_id, **arguments)


def _optional(extra: str, library: str) -> Any:
    validation.installed(library, extra)
    return importlib.import_module(f".{extra}", __name__)
