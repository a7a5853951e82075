"""Hand whole shots of a record to Stim."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

CHUNK = 2**20  # bytes that are read at once

DETECTORS, MEASUREMENTS, SWEEP_BITS = "detectors", "measurements", "sweep bits"

BIT_ORDER = (
    "bits seem to be packed in the wrong bit order: NumPy puts the first one highest in its byte, and Stim "
    'lowest. Pack them with np.packbits(shots, axis=1, bitorder="little")'
)


class MisfitError(ValueError):
    """The shots are not as wide as the circuit's."""


class Parser(NamedTuple):
    format: str
    detectors: int  # or whatever else the bits are
    widths: list[int]  # the bits that a shot may have: without observables, with them, or either
    scratch: Path  # Stim reads only files
    bits: str = DETECTORS

    def __call__(self, data: bytes, width: int) -> np.ndarray:
        """The packed detection events of shots of `width` bits: (shots, bytes)."""
        self.scratch.write_bytes(data)
        return stim.read_shot_data_file(
            path=str(self.scratch),
            format=self.format,
            num_detectors=self.detectors * (self.bits == DETECTORS),
            num_measurements=self.detectors * (self.bits != DETECTORS),
            num_observables=width - self.detectors,
            separate_observables=True,
            bit_packed=True,
        )[0]

    def misfit(self, found: str) -> ValueError:
        """The error for a file in which `found` does not go with the circuit."""
        return MisfitError(f"{found}, but {self.wanted()}. Is it whole, of this circuit and in this format?")

    def wanted(self) -> str:
        extra = f", or {self.widths[-1]:,} bits with observables" if self.widths[-1] > self.detectors else ""
        return f"the circuit has {self.detectors:,} {self.bits}{extra}"

    def ambiguous(self) -> ValueError:
        narrow, wide = self.widths
        return ValueError(
            f"its shots could have {narrow:,} bits, or {wide:,} with observables appended; "
            f"give the format as {self.format}-obs or {self.format}+obs"
        )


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


def mirrored(packed: np.ndarray) -> np.ndarray:
    """With the bits of each byte in the other order."""
    return np.packbits(np.unpackbits(packed, axis=-1), axis=-1, bitorder="little")
