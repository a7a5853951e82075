"""Set aside the detectors that are dead, stuck or flipping coins, and take them back when they recover."""

import numpy as np

from .controls import listing
from .plain_data import Saved

_COIN = 0.4  # a rate from which a detector shows nothing
_SOUND = 0.35  # one under which it is taken back
_LEAST = 0.1  # the share of its usual rate that a live detector gives
_MISSING = 2  # events by which a dead one has fallen short even of that
_LASTING = 4000  # shots for which a fault or a recovery must last; a burst is over sooner
_MEMORY = 10_000  # shots over which usual rates are averaged


class Detectors(Saved):
    """Each array is (detectors,).

    Attributes:
        aside: which are set aside.
        usual: the rate of each at the best controls, as it last was while sound.
    """

    _SAVED = ("aside", "usual", "_heard", "_missing", "_contrary")

    def __init__(self, count: int) -> None:
        self.aside, self.usual, self._heard = np.zeros(count, bool), np.zeros(count), np.zeros(count)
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
        events, draws = events.copy(), np.random.default_rng(seed).random((len(events), self.aside.sum()))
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
        for fault, found in (("stuck", rates > 0.9), ("giving coin flips", rates > _COIN), ("dead", broken)):
            if (found := found & changed & ~self.aside).any():
                say.append(f"Set aside as {fault}: {_names(found)}")
                changed, self.aside, self._contrary[found] = changed & ~found, self.aside | found, 0
                self.usual[found & (self._heard == 0)] = typical
        if changed.any():
            say.append(f"Recovered, and taken back: {_names(changed)}")
            self.aside, self._contrary[changed] = self.aside & ~changed, 0
        return not (broken & ~self.aside).any()

    def learn(self, counts: np.ndarray, shots: float) -> None:
        """Take the events of calm shots at the best controls."""
        sound = ~self.aside & (self._heard + counts > 0)
        self._heard[sound] = np.minimum(self._heard[sound] + shots, max(_MEMORY, shots))
        self.usual[sound] += (counts / shots - self.usual)[sound] * shots / self._heard[sound]


def _names(detectors: np.ndarray) -> str:
    return listing([f"D{number}" for number in np.flatnonzero(detectors)], 100)
