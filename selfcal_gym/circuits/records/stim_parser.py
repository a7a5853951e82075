"""What a record's shots must be like, and Stim's parser for whole shots of it."""

from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import stim

RecordSource: TypeAlias = Any  # a path, an array, or a table with named columns

CHUNK = 2**20  # bytes that are read at once

DETECTORS = "detectors"
MEASUREMENTS = "measurements"
SWEEP_BITS = "sweep bits"


class MisfitError(ValueError):
    """The shots are not as wide as the circuit's."""


class Stored(NamedTuple):
    """Some shots as their file has them: with any observables, and with whatever is in their padding."""

    packed: np.ndarray  # (shots, bytes), as Stim packs them
    width: int  # the bits of a shot

    def overflows(self) -> np.ndarray:
        """The shots that have a one in their padding."""
        return np.flatnonzero(self.packed[:, -1] >> self.width % 8 if self.width % 8 else [])


class Parser(NamedTuple):
    format: str
    detectors: int  # or whatever else the bits are
    widths: list[int]  # the bits that a shot may have: without observables, with them, or either
    scratch: Path  # a folder, since Stim reads only files
    bits: str = DETECTORS

    def __call__(self, data: bytes, width: int) -> Stored:
        """The shots in `data`, which have `width` bits each."""
        path = self.scratch / "chunk"
        path.write_bytes(data)
        packed = stim.read_shot_data_file(
            path=str(path),
            format=self.format,
            num_detectors=self.detectors * (self.bits == DETECTORS),
            num_measurements=self.detectors * (self.bits != DETECTORS),
            num_observables=width - self.detectors,
            bit_packed=True,
        )
        return Stored(packed, width)

    def misfit(self, found: str) -> ValueError:
        """The error for a file in which `found` does not go with the circuit."""
        return MisfitError(f"{found}, but {self.wanted()}. Is it whole, of this circuit and in this format?")

    def wanted(self) -> str:
        extra = f", or {self.widths[-1]:,} bits with observables" if self.widths[-1] > self.detectors else ""
        return f"the circuit has {self.detectors:,} {self.bits}{extra}"

    def ambiguous(self) -> ValueError:
        narrow, wide = self.widths
        return MisfitError(
            f"its shots could have {narrow:,} bits, or {wide:,} with observables appended; "
            f"give the format as {self.format}-obs or {self.format}+obs"
        )


def bytes_for(bits: int) -> int:
    return -(-bits // 8)


def pack(shots: np.ndarray) -> np.ndarray:
    """(shots, bits), as zeros and ones -> (shots, bytes), as Stim packs them."""
    return np.packbits(shots.astype(bool, copy=False), axis=1, bitorder="little")


def unpack(packed: np.ndarray, detectors: int) -> np.ndarray:
    """Give each bit of packed shots a byte of its own.

    Args:
        packed: (shots, bytes), as Stim packs them.
        detectors: the bits of a shot.

    Returns:
        (shots, detectors), as zeros and ones.
    """
    return np.unpackbits(packed, axis=1, count=detectors, bitorder="little")
