"""Train one policy that all gates share, and turn any trained policy into an agent.

Stable-Baselines3 and PettingZoo load only when a function that needs them is called.
"""

from typing import TYPE_CHECKING

from gymnasium.vector import VectorEnv

from .. import validation
from .per_gate import PerGate
from .policy_agent import as_agent
from .tianshou import TianshouEnv
from .views import GateView, RawView

if TYPE_CHECKING:
    from .pettingzoo import GateParallelEnv
    from .sb3 import RegretLog, SB3VecEnv

__all__ = [
    "GateView",
    "PerGate",
    "RawView",
    "as_agent",
    "log_regret",
    "parallel_env",
    "to_sb3",
    "to_tianshou",
]


def to_sb3(vector_env: VectorEnv) -> "SB3VecEnv":
    """Adapt a vector env for Stable-Baselines3. It needs the extra `sb3`.

    Args:
        vector_env: a `PerGate`, or another Gymnasium vector env.

    Returns:
        A `VecEnv` with the same members.
    """
    validation.installed("stable_baselines3", "sb3")
    from .sb3 import SB3VecEnv

    return SB3VecEnv(vector_env)


def to_tianshou(vector_env: VectorEnv) -> TianshouEnv:
    """Adapt a vector env for tianshou's `Collector`.

    Args:
        vector_env: a `PerGate`, or another Gymnasium vector env.

    Returns:
        An env with the same members. Any that the collector leaves out of a step takes the action 0.
    """
    return TianshouEnv(vector_env)


def log_regret() -> "RegretLog":
    """A callback for Stable-Baselines3's `learn`, which adds `rollout/regret` to its logs under `PerGate`."""
    validation.installed("stable_baselines3", "sb3")
    from .sb3 import RegretLog

    return RegretLog()


def parallel_env(env_id: str, **arguments: object) -> "GateParallelEnv":
    """`PerGate` for PettingZoo. It needs the extra `pettingzoo`.

    Args:
        env_id: such as `"SurfaceCalib-v0"`, or one of `selfcal_gym.TASK_IDS`.
        **arguments: those of `gymnasium.make`, and the `view`, `max_move`, `radius`, `reward` and
            `probes` of `PerGate`.

    Returns:
        A `ParallelEnv`, with an agent for each gate.
    """
    validation.installed("pettingzoo", "pettingzoo")
    from .pettingzoo import GateParallelEnv

    return GateParallelEnv(env_id, **arguments)
