"""Run agents on the envs, score them from exact rates, and rank them."""

from .api import rank
from .scoring.runner import Result, run

__all__ = ["Result", "rank", "run"]
