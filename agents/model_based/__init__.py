"""A controller that models each gate's error as a quadratic; docs/agents/model-based.md has the equations."""

from .agent import ModelBased

__all__ = ["ModelBased"]
