"""Bursts of errors: a Poisson process that can be read at any clock, in constant time and memory."""

import bisect
import math

import numpy as np

DECAY = 250  # shots

_REACH = 30 * DECAY  # after which a burst is below rounding
# Time is cut into blocks that expect this many bursts, and an era deals a fixed number among its blocks.
# So the bursts before any clock are counted without drawing them.
_PER_BLOCK = 256
_BLOCKS = 1024


class Bursts:
    """At clock t all rates are `1 + sum of exp(-(t - start) / DECAY)` times their exact value.

    Args:
        rate: bursts per shot, small enough that a block outlasts a burst.
    """

    def __init__(self, rate: float, seed: int) -> None:
        self._length = _PER_BLOCK / max(rate, 1e-100)
        self._seed = seed
        self._era: tuple[int, np.ndarray] = (-1, np.empty(0))
        self._block: tuple[int, int, list[float]] = (-1, 0, [])

    def surge(self, start: float, shots: int) -> float:
        """The mean relative rise of the rates over a window; 0 if no burst reaches it."""
        before, owed = self._state(start)
        after, left = self._state(start + shots)
        return max(after - before + owed - left, 0) * DECAY / shots

    def _state(self, clock: float) -> tuple[int, float]:
        """How many bursts have begun, and their summed height."""
        index = int(clock // self._length)
        if index != self._block[0]:
            earlier = self._draw(index - 1)[1] if index else []
            before, own = self._draw(index)
            self._block = (index, before - len(earlier), earlier + own)
        _, before, starts = self._block
        last = begun = bisect.bisect(starts, clock)
        height = 0.0
        while last and (age := clock - starts[last - 1]) < _REACH:
            height += math.exp(-age / DECAY)
            last -= 1
        return before + begun, height

    def _draw(self, index: int) -> tuple[int, list[float]]:
        """How many bursts precede a block, and when its own begin."""
        era, place = divmod(index, _BLOCKS)
        if era != self._era[0]:
            rng = np.random.default_rng([self._seed, 0, era])
            counts = rng.multinomial(_PER_BLOCK * _BLOCKS, np.full(_BLOCKS, 1 / _BLOCKS))
            self._era = (era, np.append(0, counts.cumsum()))
        before, after = self._era[1][place : place + 2].tolist()
        shares = np.sort(np.random.default_rng([self._seed, 1, index]).random(after - before))
        return era * _PER_BLOCK * _BLOCKS + before, ((index + shares) * self._length).tolist()
