"""A record whose events can be counted over any window at once, in memory that does not grow with it."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import IO, Self, SupportsIndex

import numpy as np

from .reader import is_path, read_chunks, tracked
from .reading import Reading
from .stim_parser import pack, unpack

_HELD = 64 * 2**20  # bytes of shots that stay in memory; more go to a temporary file
_SUMS = 2**22  # running counts, over all detectors
_BITS = 2**24  # unpacked at once


class Recording:
    """The detection events of a `Reading`, or of an array as in `read_chunks`.

    Attributes:
        shots, detectors: its size.
        rates: (detectors,), over all its shots.
    """

    def __init__(self, source: Reading | np.ndarray, detectors: int) -> None:
        self.detectors = detectors
        self._file: IO[bytes] | None = None
        self._flips: np.ndarray | None = None
        chunks = source.chunks() if isinstance(source, Reading) else read_chunks(source, detectors)
        if isinstance(source, Reading) and is_path(source.source):
            self._origin = source.absolute()
            self._store(chunks)
        else:
            self._packed = np.concatenate(list(chunks))
            self.shots = len(self._packed)
        self._stride = max(32, -(-self.shots * detectors // _SUMS))
        self._sums = np.zeros((1 + self.shots // self._stride, detectors), np.int64)
        step = max(1, _BITS // detectors // self._stride)
        for block in tracked(
            range(0, len(self._sums) - 1, step), self.shots * detectors // 8, "counting events"
        ):
            sums = self._sums[1 + block : 1 + block + step]
            events = self.events(block * self._stride, (block + len(sums)) * self._stride)
            events.reshape(len(sums), -1, detectors).sum(axis=1, out=sums)
        np.cumsum(self._sums, axis=0, out=self._sums)
        self._total = self._before(self.shots)
        self.rates = self._total / self.shots

    def flipped(self, detectors: np.ndarray) -> "Recording":
        """With the events of the detectors in this mask inverted. It shares the shots."""
        twin = object.__new__(Recording)
        vars(twin).update(vars(self), _flips=pack(detectors[None]), _source=self)  # which keeps its file open
        clocks = self._stride * np.arange(len(self._sums))[:, None]
        twin._sums = np.where(detectors, clocks - self._sums, self._sums)
        twin._total = np.where(detectors, self.shots - self._total, self._total)
        twin.rates = twin._total / self.shots
        return twin

    def packed(self, start: int, stop: int) -> np.ndarray:
        """These shots as Stim packs them: (shots, bytes)."""
        stored = self._stored(start, stop)
        return stored if self._flips is None else stored ^ self._flips

    def _stored(self, start: int, stop: int) -> np.ndarray:
        if self._file is None:
            return self._packed[start:stop]
        # A map for each read: pages of a lasting one would count as memory, and seeks do not survive `fork`.
        size = -(-self.detectors // 8)
        count = min(stop, self.shots) - start
        if count <= 0:
            return np.empty((0, size), np.uint8)
        return np.array(np.memmap(self._file, np.uint8, "r", start * size, (count, size)))

    def events(self, start: int, stop: int) -> np.ndarray:
        """These shots as zeros and ones: (shots, detectors)."""
        return unpack(self.packed(start, stop), self.detectors)

    def window(self, start: int, shots: int) -> np.ndarray:
        """As `packed`, but the record begins again at its end."""
        start %= self.shots
        first = self.packed(start, start + shots)
        rest = self.packed(0, shots - len(first))
        return np.concatenate([first, np.resize(rest, (shots - len(first), first.shape[1]))])

    def counts(self, clocks: Iterable[int]) -> np.ndarray:
        """Each detector's events before each clock, likewise: (clocks, detectors)."""
        places = (divmod(int(clock), self.shots) for clock in clocks)
        return np.array([laps * self._total + self._before(shot) for laps, shot in places])

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # it never changes

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """A large record is pickled by its path."""
        in_memory = self._file is None
        return super().__reduce_ex__(protocol) if in_memory else (_again, (self._origin, self._total))

    def _before(self, shot: int) -> np.ndarray:
        block = shot // self._stride
        return self._sums[block] + self.events(block * self._stride, shot).sum(axis=0, dtype=np.int64)

    def _store(self, chunks: Iterator[np.ndarray]) -> None:
        with tempfile.SpooledTemporaryFile(_HELD) as spool:
            size = sum(spool.write(chunk.tobytes()) for chunk in chunks)
            self.shots = size // -(-self.detectors // 8)
            spool.seek(0)
            if size <= _HELD:
                self._packed = np.frombuffer(spool.read(), np.uint8).reshape(self.shots, -1)
            else:
                self._file = os.fdopen(os.dup(spool.fileno()), "rb")
                weakref.finalize(self, self._file.close)


def _again(origin: Reading, total: np.ndarray) -> Recording:
    recording = Recording(origin, len(total))
    if not np.array_equal(recording.counts([recording.shots])[0], total):
        raise ValueError(f"the record {origin.source} has changed since it was pickled")
    return recording
