"""Find bursts that come and go inside one long shot, by cutting each shot into slices of its detectors."""

from typing import NamedTuple

import numpy as np

from selfcal_gym.circuits.records.event_counts import Recording

_SLICE_EVENTS = 100  # that a slice should expect; with fewer, a few errors could look like a burst
_FINER = 16  # pieces of a slice, by which a burst that was found is described
_SAMPLE = 64  # shots by which the usual counts are known
_CAUTION = 2  # times the usual variance is allowed, since leakage gives a chip's counts a long tail
_LEAST_VARIANCE = 2  # of a count, over its mean: most errors fire two detectors


class _Scale(NamedTuple):
    length: int  # of a window, in slices
    dispersion: float  # the variance of its count over the mean


class Slices:
    """The usual events in each slice of a shot.

    Attributes:
        count: the slices in a shot; 0 if shots are too short to search.
    """

    def __init__(self, recording: Recording) -> None:
        size = -(-recording.detectors // 8)
        self.count = min(int(recording.rates.sum() / _SLICE_EVENTS), size)
        if not self.count:
            return
        self._edges = np.linspace(0, size, self.count + 1).astype(int)[:-1]
        shots = np.unique(np.linspace(0, recording.shots - 1, _SAMPLE).astype(int)).tolist()
        sample = _events(np.concatenate([recording.packed(shot, shot + 1) for shot in shots]), self._edges)
        # Medians, which bursts do not move. A few shots give none for each slice, but one for all.
        axis = 0 if len(shots) >= 5 else None
        usual = np.median(sample, axis)
        self._usual = np.maximum(usual, np.median(sample) * np.ones(self.count)).clip(1)
        self._total, self._scales = max(float(np.median(sample.sum(axis=1))), 1.0), []
        for length in sorted({*(2 ** np.arange(self.count.bit_length())).tolist(), self.count}):
            sums = _sums(sample, length)
            misses = (sums - np.median(sums, axis)) / np.sqrt(sums.clip(1))
            dispersion = (np.median(np.abs(misses)) / 0.6745) ** 2
            self._scales.append(_Scale(length, _CAUTION * max(dispersion, _LEAST_VARIANCE)))

    def struck(
        self, packed: np.ndarray, local: np.ndarray, surprise: float, rise: float
    ) -> dict[int, np.ndarray]:
        """The shots that have a burst, each with its relative excess over time.

        Args:
            packed, local: some shots, and the events that each should have, by the shots around it.
            surprise, rise: minus the log of the chance, and the share of the usual count, that a window
                must pass.
        """
        events, hit = _events(packed, self._edges), np.zeros(len(packed), bool)
        expected = np.maximum(local / self._total, 1)[:, None] * self._usual
        for length, dispersion in self._scales:
            found, usual = _sums(events, length), _sums(expected, length)
            # Chernoff's bound for a Poisson number of errors, each of which fires `dispersion` detectors.
            unlikely = (found * np.log(found.clip(1) / usual) - found + usual) / dispersion
            hit |= ((found > (1 + rise) * usual) & (unlikely > surprise + np.log(self.count))).any(axis=1)
        size = packed.shape[1]
        edges = np.linspace(0, size, min(_FINER * self.count, size) + 1).astype(int)
        fine = _events(packed[hit], edges[:-1])
        excess = fine / np.outer(expected[hit].sum(axis=1), np.diff(edges) / size) - 1
        return dict(zip(np.flatnonzero(hit).tolist(), excess, strict=True))


def _events(packed: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """In each shot's slices, which begin at these bytes: (shots, slices)."""
    return np.add.reduceat(np.bitwise_count(packed), starts, axis=1, dtype=np.int64)


def _sums(values: np.ndarray, length: int) -> np.ndarray:
    """Over each window of this many slices."""
    sums = np.pad(np.cumsum(values, axis=1), [(0, 0), (1, 0)])
    return sums[:, length:] - sums[:, :-length]
