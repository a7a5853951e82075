"""The built-in drifts, with the laws of `selfcal_gym.drift`, as states that move forward in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .. import drift as drifts
from ..arrays import PyTree
from ..drift.families import Sum
from ..drift.random_paths import pink_spacings
from .clock import Grid, Place, count_passed, shots_at
from .tracing import rarely

_Family = TypeVar("_Family", bound=drifts.Drift)


class Motion(Protocol):
    """`clock` and `shots` are known when it is traced. `now` is the same moment, as a place on `CLOCK`."""

    def start(self, key: jax.Array, clock: float) -> PyTree: ...

    def advance(self, state: PyTree, shots: float) -> PyTree: ...

    def setpoint(self, state: PyTree, now: Place) -> jax.Array: ...


def motion_of(drift: drifts.Drift, size: int) -> Motion:
    if type(drift) in _MOTIONS:
        return _MOTIONS[type(drift)](drift, size)
    raise ValueError(
        f"the drift {type(drift).__name__} is Python code, which JAX cannot trace; "
        f"use a sum of {', '.join(drifts.DRIFTS)}, or gymnasium.make"
    )


def _displacement(key: jax.Array, amplitude: float, shape: tuple[int, ...]) -> jax.Array:
    uniform = jax.random.uniform(key, shape, minval=-0.5, maxval=0.5)
    return amplitude * (uniform + jnp.copysign(0.5, uniform))


@dataclass
class _Drawn(Generic[_Family]):
    """A path that its first draws fix."""

    _drift: _Family
    _size: int

    def advance(self, state: PyTree, shots: float) -> PyTree:
        return state


class _Jumps(_Drawn[drifts.NoDrift | drifts.Step | drifts.Jumps]):
    def start(self, key: jax.Array, clock: float) -> PyTree:
        return _displacement(key, getattr(self._drift, "amplitude", 0), (len(self._times()), self._size))

    def setpoint(self, state: PyTree, now: Place) -> jax.Array:
        times = self._times()
        passed = count_passed(times, now)
        level = state[0] if len(times) == 1 else state[jnp.maximum(passed - 1, 0)]
        return level * (passed > 0) if times[0] > 0 else level

    def _times(self) -> Sequence[float]:
        return getattr(self._drift, "times", [getattr(self._drift, "time", 0)])


class _Linear(_Drawn[drifts.Linear]):
    def start(self, key: jax.Array, clock: float) -> PyTree:
        return _displacement(key, self._drift.amplitude, (self._size,))

    def setpoint(self, state: PyTree, now: Place) -> jax.Array:
        return state * (shots_at(now) / self._drift.time)


class _Sinusoid(_Drawn[drifts.Sinusoid]):
    """Phases are in 2^-32 of a turn, so they wrap exactly."""

    def start(self, key: jax.Array, clock: float) -> PyTree:
        amplitude, frequency, phase = jax.random.uniform(key, (3, self._size))
        return self._drift.amplitude * (1 + amplitude) / 2, frequency + 0.5, _as_phase(phase)

    def advance(self, state: PyTree, shots: float) -> PyTree:
        amplitude, frequency, phase = state
        turns = frequency * (shots / self._drift.period)
        return amplitude, frequency, phase + _as_phase(turns - jnp.floor(turns))

    def setpoint(self, state: PyTree, now: Place) -> jax.Array:
        amplitude, _, phase = state
        return amplitude * jnp.sin(jax.lax.bitcast_convert_type(phase, jnp.int32) * (2 * np.pi / 2**32))


def _as_phase(turns: jax.Array) -> jax.Array:
    return 2 * (turns * 2.0**31).astype(jnp.uint32)


class _Walk:
    def __init__(self, drift: drifts.Walk | drifts.Common, size: int) -> None:
        self._drift = drift
        self._size = size
        self._grid = Grid(drift.grid)

    def start(self, key: jax.Array, clock: float) -> PyTree:
        return self._moved(key, jnp.uint32(0), self._grid.start(clock), jnp.zeros(self._size))

    def advance(self, state: PyTree, shots: float) -> PyTree:
        key, place, value = state
        return self._moved(key, place.tick, self._grid.advance(place, shots), value)

    def setpoint(self, state: PyTree, now: Place) -> jax.Array:
        return state[2]

    def _moved(self, key: jax.Array, tick: jax.Array, place: Place, value: jax.Array) -> PyTree:
        def step() -> jax.Array:
            age = (place.tick - tick) * (self._drift.grid / self._drift.time)
            normal = jax.random.normal(jax.random.fold_in(key, place.tick), (self._size,))
            return jnp.exp(-age) * value + self._drift.amplitude * jnp.sqrt(-jnp.expm1(-2 * age)) * normal

        return key, place, rarely(place.tick != tick, step, value)


class _Common:
    def __init__(self, drift: drifts.Common, size: int) -> None:
        self._sources = _Walk(drift, drift.sources)
        self._shape = (drift.sources, size)

    def start(self, key: jax.Array, clock: float) -> PyTree:
        first, second = jax.random.split(key)
        mixes = jax.random.normal(first, self._shape)
        return self._sources.start(second, clock), mixes / jnp.linalg.norm(mixes, axis=0)

    def advance(self, state: PyTree, shots: float) -> PyTree:
        return self._sources.advance(state[0], shots), state[1]

    def setpoint(self, state: PyTree, now: Place) -> jax.Array:
        return (self._sources.setpoint(state[0], now)[:, None] * state[1]).sum(axis=0)


class _Pink:
    """The layers of `PinkPath`, read at the window itself and not joined by lines."""

    def __init__(self, drift: drifts.Pink, size: int) -> None:
        self._grids = [Grid(spacing) for spacing in pink_spacings(drift.fastest, drift.slowest)]
        self._size = size
        self._scale = drift.amplitude / len(self._grids) ** 0.5

    def start(self, key: jax.Array, clock: float) -> PyTree:
        places = [grid.start(clock) for grid in self._grids]
        layers = zip(jax.random.split(key, len(places)), places, strict=True)
        return [(own, place, self._knots(own, place.tick)) for own, place in layers]

    def advance(self, state: PyTree, shots: float) -> PyTree:
        def layer(grid: Grid, key: jax.Array, old: Place, knots: jax.Array) -> PyTree:
            place = grid.advance(old, shots)
            return key, place, rarely(place.tick != old.tick, lambda: self._knots(key, place.tick), knots)

        return [layer(grid, *own) for grid, own in zip(self._grids, state, strict=True)]

    def setpoint(self, state: PyTree, now: Place) -> jax.Array:
        total = jnp.zeros(self._size)
        for grid, (_, place, knots) in zip(self._grids, state, strict=True):
            angle = np.pi / 2 * grid.fraction(place)
            total += jnp.cos(angle) * knots[0] + jnp.sin(angle) * knots[1]
        return self._scale * total

    def _knots(self, key: jax.Array, tick: jax.Array) -> jax.Array:
        def knot(number: jax.Array) -> jax.Array:
            return jax.random.normal(jax.random.fold_in(key, number), (self._size,)) * (number > 0)

        return jax.vmap(knot)(tick + jnp.arange(2, dtype=jnp.uint32))


class _Parts:
    def __init__(self, drift: Sum, size: int) -> None:
        self._parts = [motion_of(part, size) for part in drift.parts]

    def start(self, key: jax.Array, clock: float) -> PyTree:
        return [part.start(jax.random.fold_in(key, index), clock) for index, part in enumerate(self._parts)]

    def advance(self, state: PyTree, shots: float) -> PyTree:
        return [part.advance(own, shots) for part, own in zip(self._parts, state, strict=True)]

    def setpoint(self, state: PyTree, now: Place) -> jax.Array:
        parts = zip(self._parts, state, strict=True)
        return jnp.stack([part.setpoint(own, now) for part, own in parts]).sum(0)


_MOTIONS: dict[type, Callable[..., Motion]] = {
    drifts.NoDrift: _Jumps,
    drifts.Step: _Jumps,
    drifts.Jumps: _Jumps,
    drifts.Linear: _Linear,
    drifts.Sinusoid: _Sinusoid,
    drifts.Walk: _Walk,
    drifts.Pink: _Pink,
    drifts.Common: _Common,
    Sum: _Parts,
}
