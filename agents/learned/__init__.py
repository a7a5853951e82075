"""A recurrent policy that all gates share, trained through the model; docs/agents/learned.md describes it."""

from .agent import Learned

__all__ = ["Learned"]
