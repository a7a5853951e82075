"""Set aside the detectors that are dead, stuck or flipping coins, and take them back when they recover."""

import numpy as np

from .controls import listing

_COIN = 0.4  # a rate from which a detector shows nothing
_SOUND = 0.35  # one under which it is taken back
_SILENCE = 20  # events that a detector must have failed to give, to count as dead
_LEAST = 0.2  # the share of its usual rate, or of a typical detector's, that a live one gives
_LASTING = 4000  # shots for which a fault or a recovery must last; a burst is over sooner
_MEMORY = 10_000  # shots over which usual rates are averaged


class Detectors:
    """Each array is (detectors,).

    Attributes:
        aside: which are set aside.
        usual: the rate of each at the best controls, as it last was while sound.
    """

    def __init__(self, count: int) -> None:
        self.aside, self.usual, self._heard = np.zeros(count, bool), np.zeros(count), np.zeros(count)
        self._silent = np.zeros(count)  # shots since its last event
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

    def review(self, counts: np.ndarray, shots: float, say: list[str]) -> bool:
        """Take the events of shots at the best controls. Return whether the batch can be trusted."""
        rates = counts / shots
        typical = np.median(np.where(self._heard, self.usual, np.minimum(rates, _SOUND)))
        expected = np.where(self._heard, self.usual, _LEAST * typical)
        self._silent = np.where(counts > 0, 0, self._silent + shots)
        broken = (rates > np.where(self.aside, _SOUND, _COIN)) | (self._silent * expected > _SILENCE)
        self._contrary = np.where(broken != self.aside, self._contrary + shots, 0)
        changed = self._contrary >= _LASTING
        for fault, found in (("dead", rates == 0), ("stuck", rates > 0.9), ("giving coin flips", rates > 0)):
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
