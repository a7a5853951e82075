"""A controller that models each gate's error as a quadratic; docs/model-based.md gives the equations."""

from .agent import ModelBased

__all__ = ["ModelBased"]
