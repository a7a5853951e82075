"""A chip's recorded shots: read them, count their events, and replay them."""

from .reader import FORMATS, MAX_BYTES, read_chunks, read_record, tracked, unpack

__all__ = ["FORMATS", "MAX_BYTES", "read_chunks", "read_record", "tracked", "unpack"]
