"""A chip's recorded shots: read them, check them against their circuit, count and replay them."""

from .libraries import from_cirq, from_qiskit
from .reader import FORMATS, MAX_BYTES, read_chunks, read_record, tracked
from .stim_parser import unpack

__all__ = [
    "FORMATS",
    "MAX_BYTES",
    "from_cirq",
    "from_qiskit",
    "read_chunks",
    "read_record",
    "tracked",
    "unpack",
]
