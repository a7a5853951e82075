"""Run agents on the envs, score them from exact rates, and rank them."""

from .runner import Result, run

__all__ = ["Result", "run"]
