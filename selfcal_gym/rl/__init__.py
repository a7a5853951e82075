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
    """Adapt a vector env for Stable-Baselines3. It needs the extra `sb3`.

    Args:
        vector_env: a `PerGate`, or another Gymnasium vector env.

    Returns:
        A `VecEnv` with the same members.
    """
    return _optional("sb3", "stable_baselines3").SB3VecEnv(vector_env)


def log_regret() -> Any:
    """A callback for Stable-Baselines3's `learn`, which adds `rollout/regret` to its logs under `PerGate`."""
    return _optional("sb3", "stable_baselines3").RegretLog()


def parallel_env(env_id: str, **arguments: Any) -> Any:
    """`PerGate` for PettingZoo. It needs the extra `pettingzoo`.

    Args:
        env_id: such as `"SurfaceCalib-v0"`.
        **arguments: those of `gymnasium.make`, and the `view`, `max_move`, `radius` and `reward` of
            `PerGate`.

    Returns:
        A `ParallelEnv`, with an agent for each gate.
    """
    return _optional("pettingzoo", "pettingzoo").GateParallelEnv(env_id, **arguments)


def _optional(extra: str, library: str) -> Any:
    validation.installed(library, extra)
    return importlib.import_module(f".{extra}", __name__)
