"""One PPO policy that all gates share; docs/agents/rl.md describes it."""

from .agent import GatePPO
from .training import gate_ppo_settings

__all__ = ["GatePPO", "gate_ppo_settings"]
