"""Each error term's chance at the setpoint, as wander and defects move it.

Floors move once a tick. They are tabulated a block at a time, with the oracle's rate, so that a step
only looks them up. A block needs its own draws and the previous block's, so any clock costs the same.
"""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from .hardware import Hardware

TICK = 100_000  # shots

SPELL = 10  # ticks in the mean spell of a defect
SPELLS = 4  # in a block, which is also the time in which the wander forgets
TICKS = SPELL * SPELLS
DEFECT = (2, 10)  # times the floor


class MovingFloors:
    """The floors of one episode.

    Args:
        floors: the terms' floors from factors on them, both (rows, terms).
        mean_rates: the mean rates at such floors, (rows,).
    """

    def __init__(
        self,
        hardware: Hardware,
        gates: int,
        seed: int,
        floors: Callable[[np.ndarray], np.ndarray],
        mean_rates: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._hardware = hardware
        self._gates = gates
        self._seed = seed
        self._floors = floors
        self._mean_rates = mean_rates
        self._blocks: dict[int, tuple[np.ndarray, list[float]]] = {}

    def at(self, clock: float) -> tuple[np.ndarray, float]:
        """The floors, (terms,), and the mean rate at the setpoint."""
        # A tick includes its end, so a window that ends there leaves the floors that it ran on.
        index, tick = divmod(math.ceil(clock / TICK) - 1 if clock else 0, TICKS)
        if index not in self._blocks:
            floors = self._floors(block_factors(self._hardware, self._draw(index), self._draw(index + 1)))
            self._blocks = dict(list(self._blocks.items())[-1:])
            self._blocks[index] = (floors, self._mean_rates(floors).tolist())
        floors, oracle_rates = self._blocks[index]
        return floors[tick], oracle_rates[tick]

    def _draw(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([self._seed, index])
        return rng.random((3, SPELLS, 1, self._gates)), rng.standard_normal(self._gates)


def block_factors(hardware: Hardware, before: tuple[Array, Array], after: tuple[Array, Array]) -> Array:
    """The factors on the floors in one block, (ticks, terms), in NumPy or JAX.

    Each end of the block has uniform draws for the spells, (3, spells, 1, terms), and the wander's normal
    knot, (terms,).
    """
    xp = before[1].__array_namespace__()
    low, high = DEFECT
    # A quarter turn from one normal draw to the next keeps the variance.
    angles = np.pi / 2 * (np.arange(TICKS)[:, None] + 0.5) / TICKS
    wander = xp.exp(hardware.floor_wander * (np.cos(angles) * before[1] + np.sin(angles) * after[1]))
    earlier, levels = (
        xp.where(chances < hardware.defects, low + (high - low) * sizes, 1)
        for (_, chances, sizes), _ in (before, after)
    )
    # Once in each `SPELL` ticks, at a tick of its own, a term draws anew whether it has a defect.
    old = xp.concatenate([earlier[-1:], levels[:-1]])
    defects = xp.where(np.arange(SPELL)[:, None] < SPELL * after[0][0], old, levels)
    return wander * defects.reshape(wander.shape)
