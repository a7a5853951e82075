"""One policy whose gates attend to each other; docs/tutorials/attention.md describes it."""

from .agent import GateAttention

__all__ = ["GateAttention"]
