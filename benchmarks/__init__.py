"""Run agents on the envs, score them from exact rates, and rank them."""

from selfcal_gym.aliases import alias_modules

from .api import rank
from .scoring.runner import Result, run

__all__ = ["Result", "rank", "run"]

__getattr__ = alias_modules(__name__, lazy=("tuning",))
