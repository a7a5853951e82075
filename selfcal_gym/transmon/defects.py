"""Two-level defects: narrow lines in frequency, near which a qubit decays faster.

Frequencies are in units of the control `idle`. The functions take NumPy or JAX arrays.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Array

_T = TypeVar("_T")

MAX_LINES = 32  # for each qubit

HEIGHT, WIDTH = (1.5, 0.6), (-3.2, 0.5)  # the mean and the sd of their logarithms
DIFFUSION = 0.008  # the sd of a place's move in a tick
JUMP = 1 / 200  # the chance in a tick that it moves anywhere

_GRID = 20  # points on each side of 0 at which the best frequency is sought, for up to six lines
_NEWTON = 2  # steps that refine it
_BLOCK = 32  # ticks that are tabulated at once
_FORGOTTEN = 200  # blocks after which every line has jumped, but for a chance of 1e-14
_KEPT = 2**19  # places that a path remembers


class Lines(NamedTuple):
    """The defects of all qubits. Each array is (lines, ..., qubits)."""

    places: Array
    heights: Array
    widths: Array

    @classmethod
    def drawn(cls, uniform: Array, normals: Array) -> "Lines":
        """From draws in [0, 1), (lines, qubits), and two sets of standard normal ones."""
        xp = uniform.__array_namespace__()
        laws = zip((HEIGHT, WIDTH), normals, strict=True)
        return cls(2 * uniform - 1, *(xp.exp(mean + sd * normal) for (mean, sd), normal in laws))

    def decay(self, frequency: Array) -> Array:
        """A qubit's decay over its floor, at idle frequencies of shape (..., qubits)."""
        distance = (frequency - self.places) / self.widths
        return 1 + frequency**2 / 2 + (self.heights / (1 + distance**2)).sum(axis=0)

    def best(self, origin: Array, reach: int = 1) -> Array:
        """The control within `reach` of 0 at which `origin + control` decays least: (..., qubits)."""
        xp = self.places.__array_namespace__()
        points = math.ceil(_GRID * max(len(self.places) / 6, 1))
        grid = np.linspace(-reach, reach, 2 * reach * points + 1)
        control = self._on_grid(origin, grid).argmin(axis=-1) / points - reach
        for _ in range(_NEWTON):
            distance = (origin + control - self.places) / self.widths
            shape = 1 / (1 + distance**2)
            pull = 2 * self.heights * shape**2 / self.widths
            slope = origin + control - (pull * distance).sum(axis=0)
            curvature = 1 + (pull * (3 - 4 * shape) / self.widths).sum(axis=0)
            step = (slope / xp.maximum(curvature, 1)).clip(-0.5 / points, 0.5 / points)
            control = (control - step).clip(-reach, reach)
        return control

    def origin(self) -> Array:
        """The best frequency, which is the one at control 0 if these are the lines at clock 0."""
        return self.best(np.zeros(self.places.shape[1:]), reach=2)  # among strong lines it can lie past 1

    def _on_grid(self, origin: Array, controls: np.ndarray) -> Array:
        """`decay` less 1, in single precision: (..., qubits, controls).

        The parabola and the inverse of each line are quadratic in the control, so matrix products give them.
        """
        xp = self.places.__array_namespace__()
        powers = np.vander(controls, 3).T.astype(np.float32)
        shape = self.places.shape[1:]

        def quadratic(scale: Array, centre: Array, least: Array) -> Array:
            terms = xp.stack(
                xp.broadcast_arrays(scale, -2 * scale * centre, scale * centre**2 + least), axis=-1
            )
            return terms.astype(np.float32).reshape(len(terms), math.prod(shape), 3)

        total = quadratic(0.5, -xp.broadcast_to(origin, (1, *shape)), 0)[0] @ powers
        for line in quadratic(1 / (self.heights * self.widths**2), self.places - origin, 1 / self.heights):
            total += 1 / (line @ powers)
        return total.reshape(*shape, -1)


def moves(ticks: Array, uniform: Array, step: Array) -> tuple[Array, Array]:
    """In `ticks` a place p becomes `bounced(kept * p + added)`. Return those two.

    The draws are in [0, 1), and of variance 1.
    """
    xp = uniform.__array_namespace__()
    chance = 1 - (1 - JUMP) ** ticks
    kept = uniform >= chance
    return kept, xp.where(kept, DIFFUSION * ticks**0.5 * step, 2 * uniform / xp.maximum(chance, JUMP) - 1)


def bounced(places: Array) -> Array:
    """Off -1 and 1."""
    xp = places.__array_namespace__()
    turns = (places - 1) / 4
    return 1 - 4 * xp.abs(turns - xp.round(turns))


class _Ticks(NamedTuple):
    places: np.ndarray  # (lines, ticks, qubits)
    best: np.ndarray  # (ticks, qubits)
    least: np.ndarray  # the decay there


class Defects:
    """The defects of one episode, which move once in `tick` shots.

    A jump erases a line's past. So any clock can be reached from a bounded time before it, in any order, with
    the same result.

    Attributes:
        first: the lines at clock 0.
        origin: (qubits,), the frequency at control 0.
    """

    def __init__(self, lines: int, qubits: int, tick: float, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._tick = tick
        self._seed = seed
        self.first = Lines.drawn(rng.random((lines, qubits)), rng.standard_normal((2, lines, qubits)))
        self.origin = self.first.origin()
        self._blocks: dict[int, _Ticks] = {}
        self._starts: dict[int, np.ndarray] = {}  # the places as a block starts, before any bounce

    def at(self, clock: float) -> tuple[Lines, np.ndarray]:
        """The lines, and the best control of each qubit: (qubits,)."""
        block, tick = self._found(clock)
        return Lines(block.places[:, tick], self.first.heights, self.first.widths), block.best[tick]

    def least_decay(self, clock: float) -> np.ndarray:
        """At the best controls: (qubits,)."""
        block, tick = self._found(clock)
        return block.least[tick]

    def _found(self, clock: float) -> tuple[_Ticks, int]:
        # A tick includes its end, so a window that ends there leaves the defects that it ran on.
        index, tick = divmod(math.ceil(clock / self._tick) - 1 if clock else 0, _BLOCK)
        if index not in self._blocks:
            self._remember(self._blocks, index, self._tabulated(index), _BLOCK)
        return self._blocks[index], tick

    def _tabulated(self, index: int) -> _Ticks:
        earliest = max(index - _FORGOTTEN, 0)
        known = next((each for each in range(index, earliest, -1) if each in self._starts), earliest)
        places: list[np.ndarray] = [self._starts.get(known, np.asarray(self.first.places))]
        for block in range(known, index + 1):
            rng = np.random.default_rng([self._seed, block, 1])
            shape = (_BLOCK, *places[0].shape)
            places = places[-1:]
            for kept, added in zip(*moves(1, rng.random(shape), rng.standard_normal(shape)), strict=True):
                places.append(kept * places[-1] + added)
        self._remember(self._starts, index + 1, places.pop(), 1)
        lines = Lines(
            bounced(np.stack(places, axis=1)), self.first.heights[:, None], self.first.widths[:, None]
        )
        best = lines.best(self.origin)
        best[0] *= index > 0  # a search from the origin could end in another valley that is just as deep
        return _Ticks(lines.places, best, lines.decay(self.origin + best))

    def _remember(self, memory: dict[int, _T], index: int, value: _T, ticks: int) -> None:
        memory[index] = value
        if len(memory) > max(_KEPT // (ticks * (self.first.places.size + len(self.origin))), 2):
            del memory[next(iter(memory))]
