"""The probes of one update, and the shots that have come back for them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .controls import Limits
from .plain_data import Saved

_ENOUGH = 0.5  # of a window's shots; with fewer it is asked for again


@dataclass(frozen=True)
class Probe:
    """Values to set, and how many shots to run there.

    Attributes:
        shots: to run at those values.
        number: 0, 1, 2, ... over the life of the loop.
        values: for every control, by name, in its own unit.
    """

    number: int
    values: dict[str, float] = field(repr=False, hash=False)
    shots: int


class Batch(Saved):
    """A row for each window. Any window may take several probes, if shots are lost or spoiled.

    Args:
        values, shots: (windows, controls) and (windows,), as wanted.
        first: the number of its first probe.
        columns: the number of detectors, and that of the pair groups.

    Attributes:
        got: (windows,), the shots that came back.
        raw: (windows, detectors), their events.
        counts: (windows, detectors + pair groups), with stand-ins for detectors that are set aside.
        squares: (windows,), the summed squares of each shot's number of events.
        retries: (windows,), how often each was thrown away.
        following: the number of the next probe.
    """

    _SAVED = (
        "values",
        "shots",
        "following",
        "got",
        "squares",
        "retries",
        "raw",
        "counts",
        "_shifts",
        "_open",
    )

    def __init__(self, values: np.ndarray, shots: np.ndarray, first: int, columns: tuple[int, int]) -> None:
        self.values, self.shots, self.following = values, shots, first
        self.got, self.squares, self.retries = np.zeros((3, len(shots)))
        self.raw, self.counts = (np.zeros((len(shots), size)) for size in (columns[0], sum(columns)))
        self._shifts = np.zeros(values.shape)  # applied less wanted, summed over shots
        self._open: dict[int, tuple[int, int]] = {}  # the window and the shots of each probe
        self.reopen()

    @property
    def waiting(self) -> bool:
        return bool(self._open)

    @property
    def rates(self) -> np.ndarray:
        """Of `counts`."""
        return self.counts / self.got[:, None]

    @property
    def applied(self) -> np.ndarray:
        """The mean values at which the shots ran: (windows, controls)."""
        return self.values + self._shifts / self.got[:, None]

    def probes(self, limits: Limits) -> list[Probe]:
        return [Probe(n, limits.named(self.values[row]), shots) for n, (row, shots) in self._open.items()]

    def window_of(self, probe: Any, limits: Limits) -> int:
        if not isinstance(probe, Probe):
            raise ValueError(f"probe must be one of those from ask(), got {probe!r:.80}")
        if probe.number not in self._open and probe.number < self.following:
            raise ValueError(f"probe {probe.number} was already told; call ask() for those that are open")
        row, _ = self._open.get(probe.number, (None, None))
        if row is None or probe.values != limits.named(self.values[row]):
            raise ValueError(
                f"this loop has no open probe {probe.number} with these values; call ask() for those that "
                "are. If the instrument set other values, leave the probe as it is and pass applied="
            )
        return row

    def add(self, probe: Probe, applied: np.ndarray, raw: np.ndarray, events: np.ndarray, pairs: Any) -> None:
        """`raw` and `events` are (shots, detectors), and `pairs` the pair groups' rates."""
        row, _ = self._open.pop(probe.number)
        self.got[row] += len(raw)
        self._shifts[row] += len(raw) * (applied - self.values[row])
        self.raw[row] += (own := raw.sum(axis=0))
        self.counts[row] += np.append(own if events is raw else events.sum(axis=0), len(raw) * pairs)
        self.squares[row] += (events.sum(axis=1, dtype=float) ** 2).sum()

    def drop_pairs(self, groups: int) -> None:
        """Forget the pairs that were counted, and from now on take that many groups of them."""
        detectors = self.raw.shape[1]
        self.counts = np.pad(self.counts[:, :detectors], [(0, 0), (0, groups)])

    def discard(self, windows: np.ndarray) -> None:
        """Throw away the shots of the windows in this mask."""
        self.retries += windows
        for part in (self.got, self.squares, self.raw, self.counts, self._shifts):
            part[windows] = 0

    def reopen(self) -> bool:
        """Make a probe for each window that lacks shots. Return whether there is any."""
        for row in np.flatnonzero(self.got < _ENOUGH * self.shots).tolist():
            self._open[self.following] = row, int(self.shots[row] - self.got[row])
            self.following += 1
        return self.waiting
