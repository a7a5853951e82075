"""Set aside the detectors that are dead, stuck or flipping coins, and take them back when they recover."""

import numpy as np

from ..controls import listing
from ..part import Part

_STUCK = 0.9
_COIN = 0.4  # a rate from which a detector shows nothing
_SOUND = 0.35  # one under which it is taken back
_LEAST = 0.1  # the share of its usual rate that a live detector gives
_MISSING = 2  # events by which a dead one has fallen short even of that
_LASTING = 4000  # shots for which a fault or a recovery must last; a burst is over sooner
_MEMORY = 10_000  # shots over which usual rates are averaged


class Detectors(Part):
    """Each array is (detectors,).

    Attributes:
        aside: which are set aside.
        usual: the rate of each at the best controls, as it last was while sound.
    """

    _STATE = ("aside", "usual", "_heard", "_missing", "_contrary")

    def __init__(self, count: int) -> None:
        self.aside = np.zeros(count, bool)
        self.usual = np.zeros(count)
        self._heard = np.zeros(count)
        self._missing = np.zeros(count)
        self._contrary = np.zeros(count)  # shots for which it has looked other than `aside` says

    @property
    def blind(self) -> bool:
        """Whether too few are left to steer by."""
        return bool(self.aside.mean() > 0.5)

    def patched(self, events: np.ndarray, seed: list[int]) -> np.ndarray:
        """With random events at its usual rate for each that is set aside, so that agents see no change."""
        if not self.aside.any():
            return events
        draws = np.random.default_rng(seed).random((len(events), self.aside.sum()))
        events = events.copy()
        events[:, self.aside] = draws < self.usual[self.aside]
        return events

    def review(self, counts: np.ndarray, shots: float, spent: float, say: list[str]) -> bool:
        """Take the events of `shots` at the best controls, out of `spent`. Return whether to trust them."""
        rates = counts / shots
        typical = np.median(np.where(self._heard, self.usual, np.minimum(rates, _SOUND)))
        expected = np.where(self._heard, self.usual, _LEAST * typical)
        expected *= np.clip(rates.sum() / max(expected.sum(), 1e-300), _LEAST, 1)  # a better chip lowers all
        self._missing = (self._missing + _LEAST * expected * shots - counts).clip(0, 2 * _MISSING)
        broken = (rates > np.where(self.aside, _SOUND, _COIN)) | (self._missing > _MISSING)
        lasted = self._contrary + np.where(self.aside, spent, shots)
        self._contrary = np.where(broken != self.aside, lasted, 0)
        changed = self._contrary >= _LASTING
        self._contrary[changed] = 0

        failed = changed & broken
        faults = np.select([rates > _STUCK, rates > _COIN], ["stuck", "giving coin flips"], "dead")
        for fault in np.unique(faults[failed]):
            say.append(f"Set aside as {fault}: {_names(failed & (faults == fault))}")
        if (recovered := changed & ~broken).any():
            say.append(f"Recovered, and taken back: {_names(recovered)}")
        self.usual[failed & (self._heard == 0)] = typical
        self.aside = self.aside ^ changed
        return not (broken & ~self.aside).any()

    def learn(self, counts: np.ndarray, shots: float) -> None:
        """Take the events of calm shots at the best controls."""
        sound = ~self.aside & (self._heard + counts > 0)
        self._heard[sound] = np.minimum(self._heard[sound] + shots, max(_MEMORY, shots))
        self.usual[sound] += (counts / shots - self.usual)[sound] * shots / self._heard[sound]


def _names(detectors: np.ndarray) -> str:
    return listing([f"D{number}" for number in np.flatnonzero(detectors)], 100)
