"""Hand whole shots of a record to Stim."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

CHUNK = 2**20  # bytes that are read at once


class Parser(NamedTuple):
    format: str
    detectors: int
    widths: list[int]  # the bits that a shot may have: without observables, with them, or either
    scratch: Path  # Stim reads only files

    def __call__(self, data: bytes, width: int) -> np.ndarray:
        """The packed detection events of shots of `width` bits: (shots, bytes)."""
        self.scratch.write_bytes(data)
        return stim.read_shot_data_file(
            path=str(self.scratch),
            format=self.format,
            num_detectors=self.detectors,
            num_observables=width - self.detectors,
            separate_observables=True,
            bit_packed=True,
        )[0]

    def misfit(self, found: str) -> ValueError:
        """The error for a file in which `found` does not go with the circuit."""
        return ValueError(f"{found}, but {self.wanted()}. Is it whole, of this circuit and in this format?")

    def wanted(self) -> str:
        extra = f", or {self.widths[-1]:,} bits with observables" if self.widths[-1] > self.detectors else ""
        return f"the circuit has {self.detectors:,} detectors{extra}"

    def ambiguous(self) -> ValueError:
        narrow, wide = self.widths
        return ValueError(
            f"its shots could have {narrow:,} bits, or {wide:,} with observables appended; "
            f"give the format as {self.format}-obs or {self.format}+obs"
        )
