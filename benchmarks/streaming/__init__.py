"""One logical qubit through a computation that never stops, on real errors, decoded as it goes."""

from .run import Stream, stream

__all__ = ["Stream", "stream"]
