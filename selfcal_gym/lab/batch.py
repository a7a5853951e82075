"""The probes of one update, and the shots that have come back for them."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .controls import Limits
from .part import Part

PRESENT, BACK = -2, -1  # the last windows of every batch: at the best values, and a step back
PROBES = slice(PRESENT)  # the others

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


class Tally(NamedTuple):
    """What came back for one probe, summed over its shots.

    Attributes:
        shift: (controls,), the applied values less the wanted ones.
        raw: (detectors,), the events.
        events: the same, with stand-ins for detectors that are set aside.
        squares: the squares of each shot's number of events.
        pairs: (pair groups,), if the agent is to hear them.
        contexts: from `Readouts.tally`, if thresholds are looked for.
    """

    shots: int
    shift: np.ndarray | int
    raw: np.ndarray
    events: np.ndarray
    squares: float
    pairs: np.ndarray | int = 0
    contexts: np.ndarray | int = 0


class Batch(Part):
    """A row for each window. Any window may take several probes, if shots are lost or spoiled.

    Args:
        purpose: "rest", "agent", "survey" or "thresholds".
        values, shots: (windows, controls) and (windows,), as wanted.
        first: the number of its first probe.
        min_shots: of a probe.

    Attributes:
        told: a `Tally` by the number of its probe. One assignment takes a probe, so no interrupt splits it.
        retries: (windows,), how often each was thrown away.
        following: the number of the next probe.
    """

    _STATE = ("purpose", "values", "shots", "following", "retries", "told", "_asked", "_discarded")

    def __init__(
        self, purpose: str, values: np.ndarray, shots: np.ndarray, first: int, min_shots: int
    ) -> None:
        self.purpose = purpose
        self.values = values
        self.shots = shots
        self.following = first
        self.retries = np.zeros(len(shots))
        self.told: dict[int, Tally] = {}
        self._asked: dict[int, tuple[int, int]] = {}  # the window and the shots of each probe
        self._discarded = 0  # shots
        self._min_shots = min_shots
        self.reopen()

    @property
    def open(self) -> list[int]:
        """The numbers of the probes that are still to be told."""
        return [number for number in self._asked if number not in self.told]

    @property
    def heard(self) -> int:
        """All shots that it has been told."""
        return self._discarded + sum(tally.shots for tally in self.told.values())

    def probes(self, limits: Limits) -> list[Probe]:
        asked = {number: self._asked[number] for number in self.open}
        return [
            Probe(number, limits.named(self.values[row]), shots) for number, (row, shots) in asked.items()
        ]

    def values_of(self, probe: Probe, limits: Limits) -> np.ndarray:
        """Raise `ValueError` unless it is open."""
        is_open = probe.number in self._asked and probe.number not in self.told
        if not is_open and probe.number < self.following:
            raise ValueError(f"probe {probe.number} was already told; call ask() for those that are open")
        if not is_open or probe.values != limits.named(values := self.values[self._asked[probe.number][0]]):
            raise ValueError(
                f"this loop has no open probe {probe.number} with these values; call ask() for those that "
                "are. If the instrument set other values, leave the probe as it is and pass applied="
            )
        return values

    def total(self, field: str) -> np.ndarray:
        """A field of the tallies, summed for each window: (windows, ...)."""
        totals: list[Any] = [0.0] * len(self.shots)
        for number, tally in sorted(self.told.items()):
            row = self._asked[number][0]
            totals[row] = totals[row] + getattr(tally, field)
        return np.array(np.broadcast_arrays(*totals))

    def discard(self, windows: np.ndarray) -> None:
        """Throw away the shots of the windows in this mask."""
        self.retries += windows
        for number in [number for number in self.told if windows[self._asked[number][0]]]:
            self._discarded += self.told.pop(number).shots
            del self._asked[number]

    def reopen(self) -> bool:
        """Make a probe for each window that lacks shots. Return whether there is any."""
        got = self.total("shots")
        self._asked = {number: self._asked[number] for number, tally in self.told.items() if tally.shots}
        self.told = {number: self.told[number] for number in self._asked}
        for row in np.flatnonzero(got < _ENOUGH * self.shots).tolist():
            self._asked[self.following] = row, max(int(self.shots[row] - got[row]), self._min_shots)
            self.following += 1
        return bool(self.open)


class Windows:
    """What a batch has measured, once every probe is told. Each array has a row for each window.

    Attributes:
        shots: that came back.
        applied: (windows, controls), the mean values at which they ran.
        raw: (windows, detectors), the events.
        rates: (windows, detectors), with stand-ins for detectors that are set aside.
        mean_rates: over the detectors.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.shots = batch.total("shots")
        self.applied = batch.values + self.mean("shift")
        self.raw = batch.total("raw")
        self.rates = self.mean("events")
        self.mean_rates = self.rates.mean(axis=1)

    def mean(self, field: str) -> np.ndarray:
        """A field of the tallies, for one shot: (windows, any)."""
        return self._batch.total(field).reshape(len(self.shots), -1) / self.shots[:, None]

    @functools.cached_property
    def spread(self) -> float:
        """The variance of one shot's mean rate, over the square of its mean."""
        events = self.rates[PRESENT:].sum(axis=1) * self.shots[PRESENT:]
        spreads = (self._batch.total("squares")[PRESENT:] + 1) * self.shots[PRESENT:] / (events + 1) ** 2 - 1
        least = self.shots[PRESENT:].sum() / (events.sum() + 1) / 2  # half that of independent detectors
        return float(max(spreads.min(), least))  # in a burst the shots scatter more, so take the calmer
