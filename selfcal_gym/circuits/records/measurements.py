"""Raw measurements and sweep bits, which Stim's converter turns into detection events."""

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
import stim

from .reader import Format, read_chunks
from .stim_parser import MEASUREMENTS, SWEEP_BITS


class Measurements(NamedTuple):
    """`source` and `sweep` are paths or arrays. Without `sweep`, the sweep bits are 0."""

    circuit: stim.Circuit
    source: Any
    format: str | None = None
    sweep: Any = None

    def chunks(self) -> Generator[np.ndarray, None, None]:
        """The detection events, as from `read_chunks`."""
        converter, shots = self.circuit.compile_m2d_converter(), 0
        sweeps = None if self.sweep is None else sweep_chunks(self.circuit, self.sweep, self.format)
        spare = np.zeros((0, -(-self.circuit.num_sweep_bits // 8)), np.uint8)
        chunks = read_chunks(self.source, self.circuit.num_measurements, 0, self.format, bits=MEASUREMENTS)
        for chunk in chunks:
            while sweeps and len(spare) < len(chunk):
                if (more := next(sweeps, None)) is None:
                    raise unequal(shots + len(spare), shots + len(chunk) + sum(map(len, chunks)))
                spare = np.concatenate([spare, more])
            swept, spare = spare[: len(chunk)] if sweeps else None, spare[len(chunk) :]
            shots += len(chunk)
            yield converter.convert(
                measurements=chunk, sweep_bits=swept, append_observables=False, bit_packed=True
            )
        if sweeps and (left := len(spare) + sum(map(len, sweeps))):
            raise unequal(shots + left, shots)


def sweep_chunks(circuit: stim.Circuit, sweep: Any, record_format: str | None) -> Iterator[np.ndarray]:
    """Packed sweep bits. A file whose suffix names no format has that of its record."""
    if not circuit.num_sweep_bits:
        raise ValueError("the circuit has no sweep bits, such as in 'CX sweep[0] 5'; leave out the sweep")
    format = Format.of(sweep).name or (record_format and Format.of(sweep, record_format).name)
    return read_chunks(sweep, circuit.num_sweep_bits, 0, format, bits=SWEEP_BITS)


def unequal(sweep: int, record: int) -> ValueError:
    return ValueError(f"the sweep has {sweep:,} shots, but the record has {record:,}; are they of one run?")
