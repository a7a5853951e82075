"""Run agents on the envs, score them from exact rates, and rank them."""

from .api import rank
from .scoring.runner import Result, run
from .streaming import Stream, stream

__all__ = ["Result", "Stream", "rank", "run", "stream"]
