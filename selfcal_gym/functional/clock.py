"""Time without floats. A window stands at its midpoint, so all times are whole numbers of half shots."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

_LARGEST = 2**30  # of a denominator, so that a sum of two remainders fits in an int32


class Place(NamedTuple):
    """Where a moment is on a grid."""

    tick: jax.Array  # whole spacings; it wraps past 2^32
    rest: jax.Array  # and this numerator of a fraction of one


class Grid:
    """Follows a moment over points `spacing` shots apart, in whole numbers.

    That is exact for a whole spacing of up to 2^29 shots. Any other is followed to 2^-30 of itself a step.
    """

    def __init__(self, spacing: float) -> None:
        self._spacing = Fraction(spacing)
        self._parts = min((1 / (2 * self._spacing)).denominator, _LARGEST)

    def start(self, clock: float) -> Place:
        ticks, rest = divmod(round(Fraction(clock) / self._spacing * self._parts), self._parts)
        return Place(jnp.uint32(ticks % 2**32), jnp.int32(rest))

    def advance(self, place: Place, shots: float) -> Place:
        span = self.start(shots)
        rest = place.rest + span.rest
        carries = rest >= self._parts
        return Place(place.tick + span.tick + carries, jnp.where(carries, rest - self._parts, rest))

    def fraction(self, place: Place) -> jax.Array:
        """Of the way to the next point."""
        return place.rest / self._parts


CLOCK = Grid(_LARGEST // 2)  # an episode's own; a `rest` on it counts half shots


def shots_at(clock: Place) -> jax.Array:
    """A place on `CLOCK`, rounded to a float."""
    return (clock.tick + CLOCK.fraction(clock)) * float(_LARGEST // 2)


def half_shots_at(clock: Place) -> np.ndarray:
    """The same exactly, outside `jit`."""
    return np.asarray(clock.tick, np.int64) * _LARGEST + np.asarray(clock.rest)


def count_passed(times: Sequence[float], clock: Place) -> jax.Array:
    """How many of these times are at or before a place on `CLOCK`."""
    halves = [min(max(math.ceil(2 * Fraction(time)), 0), 2**62 - 1) for time in times]
    ticks, rests = np.divmod(np.array(halves, np.int64), _LARGEST)
    ticks = ticks.astype(np.uint32)
    return ((clock.tick > ticks) | ((clock.tick == ticks) & (clock.rest >= rests.astype(np.int32)))).sum()
