"""The hardware faults that move, as states that move forward in time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import poisson

from ..circuits.faults.bursts import DECAY
from ..circuits.faults.floors import SPELLS, TICK, TICKS, block_factors
from ..circuits.faults.hardware import Hardware
from .clock import Grid, Place
from .tracing import rarely

_REACH = 16 * DECAY  # after which a burst is below single precision
_TAIL = 1e-7  # the chance of a count of bursts that is left out, at either end


class FloorsState(NamedTuple):
    key: jax.Array
    place: Place
    factors: jax.Array  # (terms,), on the floors


class BurstsState(NamedTuple):
    key: jax.Array
    height: jax.Array  # of all bursts together, at the end of the window
    surge: jax.Array  # its mean over the window


class TracedFloors:
    """Wander and defects."""

    def __init__(self, hardware: Hardware, gates: int) -> None:
        self._hardware = hardware
        self._gates = gates
        self._grid = Grid(TICK)

    def start(self, key: jax.Array, clock: float) -> FloorsState:
        place = self._grid.start(clock)
        return FloorsState(key, place, self._factors(key, place.tick))

    def advance(self, state: FloorsState, shots: float) -> FloorsState:
        key, old, factors = state
        place = self._grid.advance(old, shots)
        factors = rarely(place.tick != old.tick, lambda: self._factors(key, place.tick), factors)
        return FloorsState(key, place, factors)

    def _factors(self, key: jax.Array, tick: jax.Array) -> jax.Array:
        def draw(index: jax.Array) -> tuple[jax.Array, jax.Array]:
            shape = 3 * SPELLS + 1, self._gates
            uniform = jax.random.uniform(jax.random.fold_in(key, index), shape, minval=_TAIL)
            return uniform[1:].reshape(3, SPELLS, 1, -1), jax.scipy.special.ndtri(uniform[0])

        before, after = zip(*jax.vmap(draw)(tick // TICKS + jnp.arange(2, dtype=jnp.uint32)), strict=True)
        return block_factors(self._hardware, before, after)[tick % TICKS]


class TracedBursts:
    def __init__(self, rate: float, window: int) -> None:
        self._rate = rate
        self._shots = window

    def start(self, key: jax.Array, clock: float) -> BurstsState:
        return self._window(key, jnp.zeros(()), [self._shots])

    def advance(self, state: BurstsState, shots: float) -> BurstsState:
        unmeasured = int(shots - self._shots)
        spans = [span for span in (unmeasured, self._shots) if span > 0]
        return self._window(state.key, state.height, spans)

    def _window(self, key: jax.Array, height: jax.Array, spans: list[int]) -> BurstsState:
        key, own = jax.random.split(key)
        slots = int(poisson.isf(_TAIL, self._rate * _REACH)) + 1
        for draws, shots in zip(jax.random.uniform(own, (len(spans), 2 + slots)), spans, strict=True):
            height, mean = self._span(draws, height, shots)
        return BurstsState(key, height, mean)

    def _span(self, draws: jax.Array, height: jax.Array, shots: int) -> tuple[jax.Array, jax.Array]:
        """The height after `shots` shots, and its mean over them. Only late bursts need their times."""
        late = min(shots, _REACH)
        slots = len(draws) - 2
        recent = _count(draws[0], self._rate * late)
        early = _count(draws[1], self._rate * (shots - late))
        left = height * np.exp(-shots / DECAY)
        left += jnp.where(np.arange(slots) < recent, jnp.exp(-draws[2:] * (late / DECAY)), 0).sum()
        return left, jnp.maximum(height + recent + early - left, 0) * (DECAY / shots)


def _count(uniform: jax.Array, mean: float) -> jax.Array:
    """A Poisson draw, by looking up its distribution."""
    counts = np.arange(poisson.ppf(_TAIL, mean), poisson.isf(_TAIL, mean)) if mean else np.zeros(0)
    return (uniform >= poisson.cdf(counts, mean)).sum() + (counts[0] if len(counts) else 0.0)
