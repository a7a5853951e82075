"""One way to read a record as a circuit's detection events, and the other ways that might be meant."""

import contextlib
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import stim

from .reader import Format, Mistake, Shots, is_path, read_chunks
from .stim_parser import MEASUREMENTS, SWEEP_BITS, RecordSource, Stored, bytes_for


class Reading(NamedTuple):
    """`source` and `sweep` are paths or arrays.

    Attributes:
        raw: whether the bits are measurements, which Stim's converter turns into events.
        sweep: the sweep bits of raw measurements. Without it they are 0.
        mistake: that is undone.
    """

    circuit: stim.Circuit
    source: RecordSource
    format: Format
    raw: bool = False
    sweep: RecordSource = None
    mistake: Mistake | None = None

    @property
    def shots(self) -> Shots:
        if self.raw:
            return Shots(self.source, self.format, self.circuit.num_measurements, 0, MEASUREMENTS)
        return Shots(self.source, self.format, self.circuit.num_detectors, self.circuit.num_observables)

    def chunks(self) -> Generator[np.ndarray, None, None]:
        """All the detection events, as from `read_chunks`."""
        with contextlib.closing(self.shots.stored()) as stored:
            yield from self._events(stored, whole=True)

    def observables(self) -> np.ndarray | None:
        """The flips of the observables, (shots, observables); `None` if the record has none."""
        count = self.circuit.num_observables
        shots = self.shots
        flips = []
        with contextlib.closing(shots.stored()) as stored:
            if self.raw and count:
                converter = self.circuit.compile_m2d_converter()
                chunks = (shots.arranged(chunk, self.mistake) for chunk in stored)
                for packed, sweep in self._with_sweep(chunks, whole=True):
                    both = converter.convert(measurements=packed, sweep_bits=sweep, separate_observables=True)
                    flips.append(both[1])
                return np.concatenate(flips)
            for chunk in stored:
                if not count or chunk.width < shots.size + count:
                    return None
                flips.append(shots.observables_of(chunk, self.mistake))
        # Padding, or a format that lists only the ones, can pass for observables that never flip.
        return np.concatenate(flips) if any(map(np.any, flips)) else None

    def head(self, count: int) -> Stored:
        """The first shots as they are stored, `count` at most."""
        chunks: list[Stored] = []
        with contextlib.closing(self.shots.stored()) as stored:
            while sum(len(chunk.packed) for chunk in chunks) < count and (chunk := next(stored, None)):
                chunks.append(chunk)
        return Stored(np.concatenate([chunk.packed for chunk in chunks])[:count], chunks[0].width)

    def events_of(self, head: Stored) -> np.ndarray:
        """The detection events of the first shots, packed."""
        return np.concatenate(list(self._events([head], whole=False)))

    def layouts(self) -> Iterator[Self]:
        """This record as events, with observables and without, and as raw measurements."""
        open_width = self.format.observables is None and self.circuit.num_observables
        for place in ("after", "none") if open_width else [self.format.observables]:
            yield self._replace(raw=False, format=self.format._replace(observables=place))
        if self.circuit.num_measurements:
            yield self._replace(raw=True)

    def mistakes(self, width: int) -> list[Mistake]:
        """Those that could have been made with stored shots of this width."""
        with_observables = width > self.shots.size
        misplaced = Mistake.OBSERVABLES_FIRST if with_observables else Mistake.REVERSED
        return [Mistake.BYTE_ORDER, misplaced, Mistake.INVERTED]

    def absolute(self) -> Self:
        """The same from any working folder."""
        source, sweep = (
            Path(x).expanduser().absolute() if is_path(x) else x for x in (self.source, self.sweep)
        )
        return self._replace(source=source, sweep=sweep)

    def _events(self, stored: Iterable[Stored], whole: bool) -> Iterator[np.ndarray]:
        shots = self.shots
        chunks = (shots.arranged(chunk, self.mistake) for chunk in stored)
        if not self.raw:
            yield from chunks
            return
        converter = self.circuit.compile_m2d_converter()
        for chunk, sweep in self._with_sweep(chunks, whole):
            yield converter.convert(
                measurements=chunk, sweep_bits=sweep, append_observables=False, bit_packed=True
            )

    def _with_sweep(
        self, chunks: Iterator[np.ndarray], whole: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Each chunk with the sweep bits of its shots. `whole` says that none may be left over."""
        if self.sweep is None:
            yield from ((chunk, None) for chunk in chunks)
            return
        sweeps = sweep_chunks(self.circuit, self.sweep, self.format.name)
        spare = np.zeros((0, bytes_for(self.circuit.num_sweep_bits)), np.uint8)
        done = 0
        for chunk in chunks:
            while len(spare) < len(chunk) and (more := next(sweeps, None)) is not None:
                spare = np.concatenate([spare, more])
            if len(spare) < len(chunk):
                raise unequal(done + len(spare), sum(len(chunk.packed) for chunk in self.shots.stored()))
            yield chunk, spare[: len(chunk)]
            spare = spare[len(chunk) :]
            done += len(chunk)
        if whole and (left := len(spare) + sum(map(len, sweeps))):
            raise unequal(done + left, done)


def sweep_chunks(
    circuit: stim.Circuit, sweep: RecordSource, record_format: str | None
) -> Iterator[np.ndarray]:
    """Packed sweep bits. A file whose suffix names no format has that of its record."""
    if not circuit.num_sweep_bits:
        raise ValueError("the circuit has no sweep bits, such as in 'CX sweep[0] 5'; leave out the sweep")
    format = Format.of(sweep).name or (record_format and Format.of(sweep, record_format).name)
    return read_chunks(sweep, circuit.num_sweep_bits, 0, format, bits=SWEEP_BITS)


def unequal(sweep: int, record: int) -> ValueError:
    return ValueError(f"the sweep has {sweep:,} shots, but the record has {record:,}; are they of one run?")
