"""Random paths that can be read at any clock, in any order, with the same result."""

import math

import numpy as np


class WalkPath:
    """Each grid point is drawn given its two parents in a binary tree (an Ornstein-Uhlenbeck bridge).

    So any clock is reached in logarithmic time, in any order, with the same result.
    """

    def __init__(self, amplitude: float, time: float, grid: float, size: int, seed: int) -> None:
        self._amplitude = amplitude
        self._time = time
        self._grid = grid
        self._size = size
        self._seed = seed
        self._known: dict[int, np.ndarray] = {}

    def __call__(self, clock: float) -> np.ndarray:
        index = int(clock // self._grid)
        value = self._value(index)
        if len(self._known) > 64:
            self._known = {i: x for i, x in self._known.items() if abs(i - index) <= (i & -i)}
        return value

    def _value(self, index: int) -> np.ndarray:
        if index == 0:
            return np.zeros(self._size)
        if index not in self._known:
            reach = index & -index
            memory = math.exp(-reach * self._grid / self._time)
            spread = self._amplitude * math.sqrt((1 - memory**2) / (1 + memory**2))
            value = np.random.default_rng([self._seed, index]).normal(0, spread, self._size)
            if memory > 1e-17:
                value += memory / (1 + memory**2) * (self._value(index - reach) + self._value(index + reach))
            self._known[index] = value
        return self._known[index]


def pink_spacings(fastest: float, slowest: float) -> np.ndarray:
    """Shots between the knots of each layer of a `PinkPath`."""
    return np.geomspace(fastest, slowest, math.ceil(math.log2(slowest / fastest)) + 1)


class PinkPath:
    """A sum of layers of equal variance, at most an octave apart, which makes a 1/f spectrum.

    A layer has independent normal knots, the first at zero, and makes a quarter turn from each to the
    next, which keeps its variance. The sum is taken twice in `fastest` shots and joined by lines.
    """

    def __init__(self, amplitude: float, fastest: float, slowest: float, size: int, seed: int) -> None:
        self._spacings = pink_spacings(fastest, slowest)
        self._scale = amplitude / math.sqrt(len(self._spacings))
        self._grid = fastest / 2
        self._seed = seed
        # Each layer's even and odd knot, and their numbers.
        self._knots = np.zeros((2, len(self._spacings), size), np.float32)
        self._held = np.zeros((2, len(self._spacings)))
        self._ends: dict[float, np.ndarray] = {}

    def __call__(self, clock: float) -> np.ndarray:
        index, share = divmod(clock / self._grid, 1)
        ends = self._ends
        self._ends = {i: ends[i] if i in ends else self._sum(i * self._grid) for i in (index, index + 1)}
        start, end = self._ends.values()
        return start + share * (end - start)

    def _sum(self, clock: float) -> np.ndarray:
        places = clock / self._spacings
        parity = np.arange(2)[:, None]
        wanted = 2 * np.floor((places + 1 - parity) / 2) + parity
        for side, layer in np.argwhere(wanted != self._held).tolist():
            number = int(wanted[side, layer])
            rng = np.random.default_rng([self._seed, layer, number])
            self._knots[side, layer] = rng.standard_normal(self._knots.shape[2], np.float32) * (number > 0)
        self._held = wanted
        weights = (self._scale * np.sin(np.pi / 2 * (1 - np.abs(places - wanted)))).astype(np.float32)
        return np.einsum("sl,slc->c", weights, self._knots).astype(np.float64)
