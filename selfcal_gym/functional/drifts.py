"""The built-in drifts, with the laws of `selfcal_gym.drift`, as states that move one window at a time."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from .. import drift as drifts
from ..drift.random_paths import pink_spacings
from .clock import Grid, Timing
from .tracing import rarely


class Motion(Protocol):
    """`window` counts from 0 at the reset. A path depends on the key of `start` alone."""

    def start(self, key: jax.Array) -> Any: ...

    def advance(self, state: Any) -> Any: ...

    def setpoint(self, state: Any, window: jax.Array) -> jax.Array: ...


def motion_of(drift: drifts.Drift, size: int, timing: Timing) -> Motion:
    kinds: dict[type, Any] = dict.fromkeys([drifts.NoDrift, drifts.Step, drifts.Jumps], _Jumps)
    kinds |= {drifts.Linear: _Linear, drifts.Sinusoid: _Sinusoid}
    kinds |= {drifts.Walk: _Walk, drifts.Pink: _Pink, drifts.Common: _Common}
    if type(drift) in kinds:
        return kinds[type(drift)](drift, size, timing)
    if type(drift).__module__ == drifts.Drift.__module__:
        return _Sum([motion_of(part, size, timing) for part in drifts.drift_spec(drift)])
    raise ValueError(
        f"the drift {type(drift).__name__} is Python code, which JAX cannot trace; "
        f"use a sum of {', '.join(drifts.DRIFTS)}, or gymnasium.make"
    )


def _displacement(key: jax.Array, amplitude: float, shape: tuple[int, ...]) -> jax.Array:
    uniform = jax.random.uniform(key, shape, minval=-0.5, maxval=0.5)
    return amplitude * (uniform + jnp.copysign(0.5, uniform))


class _Drawn:
    """A path that its first draws fix."""

    def __init__(self, drift: Any, size: int, timing: Timing) -> None:
        self._drift, self._size, self._timing = drift, size, timing

    def advance(self, state: Any) -> Any:
        return state


class _Jumps(_Drawn):
    def start(self, key: jax.Array) -> Any:
        return _displacement(key, getattr(self._drift, "amplitude", 0), (len(self._windows()), self._size))

    def setpoint(self, state: Any, window: jax.Array) -> jax.Array:
        windows = self._windows()
        passed = (window >= windows).sum()
        level = state[0] if len(windows) == 1 else state[jnp.maximum(passed - 1, 0)]
        return level * (passed > 0) if windows[0] else level

    def _windows(self) -> np.ndarray:
        times = getattr(self._drift, "times", [getattr(self._drift, "time", 0)])
        return np.array([self._timing.first_window(time) for time in times], np.int32)


class _Linear(_Drawn):
    def start(self, key: jax.Array) -> Any:
        return _displacement(key, self._drift.amplitude, (self._size,))

    def setpoint(self, state: Any, window: jax.Array) -> jax.Array:
        time = self._drift.time
        return state * (window * (self._timing.stride / time) + self._timing.shots / 2 / time)


class _Sinusoid(_Drawn):
    """Phases are in 2^-32 of a turn, so they wrap exactly."""

    def start(self, key: jax.Array) -> Any:
        amplitude, frequency, phase = jax.random.uniform(key, (3, self._size))
        turns = (frequency + 0.5) * (self._timing.stride / self._drift.period) % 1
        each, first = (2 * (part * 2.0**31).astype(jnp.uint32) for part in (turns, phase))
        return self._drift.amplitude * (1 + amplitude) / 2, each, first

    def setpoint(self, state: Any, window: jax.Array) -> jax.Array:
        amplitude, each, first = state
        phase = jax.lax.bitcast_convert_type(first + each * window.astype(jnp.uint32), jnp.int32)
        return amplitude * jnp.sin(phase * (2 * np.pi / 2**32))


class _Walk:
    def __init__(self, drift: Any, size: int, timing: Timing) -> None:
        self._drift, self._size, self._grid = drift, size, Grid(timing, drift.grid)

    def start(self, key: jax.Array) -> Any:
        return self._moved(key, jnp.uint32(0), self._grid.start(), jnp.zeros(self._size))

    def advance(self, state: Any) -> Any:
        key, place, value = state
        return self._moved(key, place.tick, self._grid.advance(place), value)

    def setpoint(self, state: Any, window: jax.Array) -> jax.Array:
        return state[2]

    def _moved(self, key: jax.Array, tick: jax.Array, place: Any, value: jax.Array) -> Any:
        def step() -> jax.Array:
            age = (place.tick - tick) * (self._drift.grid / self._drift.time)
            normal = jax.random.normal(jax.random.fold_in(key, place.tick), (self._size,))
            return jnp.exp(-age) * value + self._drift.amplitude * jnp.sqrt(-jnp.expm1(-2 * age)) * normal

        return key, place, rarely(place.tick != tick, step, value)


class _Common:
    def __init__(self, drift: Any, size: int, timing: Timing) -> None:
        self._sources, self._shape = _Walk(drift, drift.sources, timing), (drift.sources, size)

    def start(self, key: jax.Array) -> Any:
        first, second = jax.random.split(key)
        mixes = jax.random.normal(first, self._shape)
        return self._sources.start(second), mixes / jnp.linalg.norm(mixes, axis=0)

    def advance(self, state: Any) -> Any:
        return self._sources.advance(state[0]), state[1]

    def setpoint(self, state: Any, window: jax.Array) -> jax.Array:
        return (self._sources.setpoint(state[0], window)[:, None] * state[1]).sum(axis=0)


class _Pink:
    """The layers of `PinkPath`, read at the window itself and not joined by lines."""

    def __init__(self, drift: Any, size: int, timing: Timing) -> None:
        self._grids = [Grid(timing, spacing) for spacing in pink_spacings(drift.fastest, drift.slowest)]
        self._size, self._scale = size, drift.amplitude / len(self._grids) ** 0.5

    def start(self, key: jax.Array) -> Any:
        places = [grid.start() for grid in self._grids]
        layers = zip(jax.random.split(key, len(places)), places, strict=True)
        return [(own, place, self._knots(own, place.tick)) for own, place in layers]

    def advance(self, state: Any) -> Any:
        def layer(grid: Grid, key: jax.Array, old: Any, knots: jax.Array) -> Any:
            place = grid.advance(old)
            return key, place, rarely(place.tick != old.tick, lambda: self._knots(key, place.tick), knots)

        return [layer(grid, *own) for grid, own in zip(self._grids, state, strict=True)]

    def setpoint(self, state: Any, window: jax.Array) -> jax.Array:
        total = jnp.zeros(self._size)
        for grid, (_, place, knots) in zip(self._grids, state, strict=True):
            angle = np.pi / 2 * grid.fraction(place)
            total += jnp.cos(angle) * knots[0] + jnp.sin(angle) * knots[1]
        return self._scale * total

    def _knots(self, key: jax.Array, tick: jax.Array) -> jax.Array:
        def knot(number: jax.Array) -> jax.Array:
            return jax.random.normal(jax.random.fold_in(key, number), (self._size,)) * (number > 0)

        return jax.vmap(knot)(tick + jnp.arange(2, dtype=jnp.uint32))


class _Sum:
    def __init__(self, parts: list[Motion]) -> None:
        self._parts = parts

    def start(self, key: jax.Array) -> Any:
        return [part.start(jax.random.fold_in(key, index)) for index, part in enumerate(self._parts)]

    def advance(self, state: Any) -> Any:
        return [part.advance(own) for part, own in zip(self._parts, state, strict=True)]

    def setpoint(self, state: Any, window: jax.Array) -> jax.Array:
        parts = zip(self._parts, state, strict=True)
        return jnp.stack([part.setpoint(own, window) for part, own in parts]).sum(0)
