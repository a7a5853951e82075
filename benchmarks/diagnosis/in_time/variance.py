"""How much the rates of windows vary, against what shot noise alone would give."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from selfcal_gym.circuits.records.event_counts import Recording
from selfcal_gym.pairs import averaging

from .bursts import Burst
from .prepared_state import States

_LENGTHS = [step * 10**power for power in range(2, 12) for step in (1, 2, 5)]
_FEWEST, _MOST = 9, 1000  # windows of one length; a long record's are spread over it
_ENTRIES = 2**20  # of the windows' counts, which lowers `_MOST` on a large code
_PIECES, _BITS = 64, 2**22  # of the sample that gives the variance of one shot
_AT_ONCE = 2**23  # bits that are unpacked


class Variance(NamedTuple):
    """Over windows of one length. A ratio is 1 for independent shots, and None if nothing fires."""

    windows: int
    mean_rate: float | None  # the ratio for the events of all detectors
    stabilizers: float | None  # and for those of each stabilizer, pooled
    excess: float  # the summed variance of the stabilizers' events a shot, if clearly beyond shot noise


def chance_limit(freedom: float, chance: float = 0.025) -> float:
    """The ratio of variances that independent shots pass with this chance."""
    return float(special.chdtri(freedom, chance) / freedom)


class Stretch:
    """A record with some bursts cut out.

    Attributes:
        shots, rates: of what is left.
    """

    def __init__(self, recording: Recording, bursts: Sequence[Burst] = ()) -> None:
        edges = [0]  # where each piece that is kept begins and ends
        for burst in bursts:
            start = max(burst.start, edges[-1])
            edges += [start, min(max(burst.stop, start), recording.shots)]
        edges.append(recording.shots)
        self._recording = recording
        self._starts = np.array(edges[::2])
        self._stops = np.array(edges[1::2])
        self._begins = np.append(0, np.cumsum(self._stops - self._starts))  # in what is left
        gaps = recording.counts(self._starts) - recording.counts([0, *self._stops[:-1]])
        self._cut = np.cumsum(gaps, axis=0)
        self.shots = int(self._begins[-1])
        self.rates = self._counts(np.array([self.shots]))[0] / max(self.shots, 1)

    def variances(self, members: sparse.csr_array, states: States | None = None) -> dict[int, Variance]:
        """By the windows' length.

        Args:
            members: (detectors, stabilizers), with a one for each detector that counts.
            states: only windows of one prepared state are compared.
        """
        lengths = [length for length in _LENGTHS if self.shots // length >= _FEWEST]
        if not lengths:
            return {}
        shots, found = np.concatenate(list(self.chunks(_BITS))) @ members, {}
        own, total = shots.var(axis=0, ddof=1).sum(), shots.sum(axis=1).var(ddof=1)
        for length in lengths:
            count = min(self.shots // length, _MOST, max(_ENTRIES // members.shape[0], _FEWEST))
            starts = length * np.linspace(0, self.shots // length - 1, count).astype(int)
            labels = self._states(starts, length, states or States())
            starts, labels = starts[labels >= 0], np.unique(labels[labels >= 0], return_inverse=True)[1]
            if (freedom := len(starts) - len(set(labels))) < _FEWEST - 1:
                continue
            events = (self._counts(starts + length) - self._counts(starts)) @ members
            events -= (averaging(labels) @ events)[labels]
            single, whole = (
                np.square(each).sum() / freedom / length for each in (events, events.sum(axis=1))
            )
            # Neighbours share errors, so count each as half a degree of freedom.
            clear = single > own * chance_limit(freedom * max(members.shape[1] / 2, 1), 0.005)
            ratios = (float(a / b) if b else None for a, b in ((whole, total), (single, own)))
            excess = float(clear * (single - own) / length)
            found[length] = Variance(len(starts), next(ratios), next(ratios), excess)
        return found

    def chunks(self, bits: float, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """Events, (shots, detectors), between two clocks: all, or about so many bits from all over."""
        detectors = self._recording.detectors
        stop = self.shots if stop is None else stop
        is_sampled = (stop - start) * detectors > bits
        edges = np.linspace(start, stop, _PIECES + 1 if is_sampled else 2).astype(int)
        ends = edges[:-1] + max(1, int(bits / detectors / _PIECES)) if is_sampled else edges[1:]
        for clock, stop in zip(edges.tolist(), np.minimum(ends, edges[1:]).tolist(), strict=False):
            while clock < stop:
                (piece,), (shot,) = self._place(np.array([clock]))
                size = min(stop - clock, self._stops[piece] - shot, max(1, _AT_ONCE // detectors))
                yield self._recording.events(shot, shot + size)
                clock += size

    def shot_at(self, clock: int) -> int:
        """The shot of the record at which so many have been kept."""
        return int(self._place(np.array([clock]))[1][0])

    def _states(self, clocks: np.ndarray, length: int, states: States) -> np.ndarray:
        """The label of each window's prepared state, or -1 if that changes in it."""
        first, last = (
            np.searchsorted(states.starts, self._place(c)[1], "right") - 1
            for c in (clocks, clocks + length - 1)
        )
        return np.where(first == last, states.labels[first], -1)

    def _place(self, clocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each clock's piece, and its shot in the record."""
        piece = np.searchsorted(self._begins[:-1], clocks, "right") - 1
        return piece, clocks - self._begins[piece] + self._starts[piece]

    def _counts(self, clocks: np.ndarray) -> np.ndarray:
        piece, shots = self._place(clocks)
        return self._recording.counts(shots) - self._cut[piece]
