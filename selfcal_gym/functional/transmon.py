"""A transmon chip in JAX: a circuit device with defects."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..transmon.defects import Lines, bounced, moves
from ..transmon.device import TransmonDevice
from ..transmon.physics import MAX_DECAY
from ..transmon.response import Angles
from .circuit import Chip, CircuitPhysics
from .clock import Grid, Place, Timing
from .staged import stored
from .tracing import Sparse, quick_draws

# Of sin(pi t) / t in powers of t^2, highest first. It is exact in single precision up to t = 1/2.
_SINE = [(-1) ** n * np.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(5, -1, -1)]


class _State(NamedTuple):
    words: jax.Array  # a key's data
    place: Place
    lines: Lines
    origin: jax.Array


class _Defects:
    """The law of `transmon.Defects`, but a place diffuses in uniform steps of the same variance."""

    def __init__(self, device: TransmonDevice, timing: Timing) -> None:
        self._shape, self._grid = (device.tls, len(device.idle_controls)), Grid(timing, device.tls_time)

    def start(self, key: jax.Array) -> _State:
        words = jax.random.key_data(key)  # JAX's own draws would take seconds to compile
        places, radii, turns = stored(self._uniform(words, 3, stream=5))
        normals = jnp.sqrt(-2 * jnp.log(radii)) * jnp.stack(
            [f(2 * np.pi * turns) for f in (jnp.cos, jnp.sin)]
        )
        lines = Lines.drawn(places, normals)
        state = _State(words, Place(jnp.uint32(0), jnp.int32(0)), lines, lines.origin())
        return self._moved(state, self._grid.start())

    def advance(self, state: _State) -> _State:
        return self._moved(state, self._grid.advance(state.place))

    def _moved(self, state: _State, place: Place) -> _State:
        draws, step = self._uniform(jnp.append(state.words, place.tick), 2, stream=3)
        ticks = (place.tick - state.place.tick).astype(jnp.float32)
        kept, added = moves(ticks, draws, (step - 0.5) * 12**0.5)
        places = bounced(kept * state.lines.places + added)
        return state._replace(place=place, lines=state.lines._replace(places=places))

    def _uniform(self, words: jax.Array, sets: int, stream: int) -> jax.Array:
        """In (0, 1): (sets, lines, qubits)."""
        draws = quick_draws(words, sets * math.prod(self._shape), stream).reshape(sets, *self._shape)
        return (draws / 12**0.5 + 0.5).clip(1e-7, 1 - 1e-7)


class TransmonPhysics(CircuitPhysics):
    """An idle frequency's offset is its control itself, so a step need not seek the best frequency."""

    def __init__(self, device: TransmonDevice, timing: Timing) -> None:
        super().__init__(device, timing)
        sines = functools.partial(_sines, Sparse(device.chip.angles / (2 * np.pi)))
        self._gates = self._gates._replace(response=Angles(device.chip, sines))
        self._faults += (_Defects(device, timing),)
        self._idle = slice(device.idle_controls[0], device.idle_controls[-1] + 1, 2)
        self.drifting = np.ones(device.problem.num_controls, np.float32)
        self.drifting[self._idle] = 0

    def best(self, faults: Any) -> jax.Array:
        _, place, lines, origin = faults[2]
        return jnp.zeros(len(self.drifting)).at[self._idle].set(lines.best(origin) * (place.tick > 0))

    def _factors(self, faults: Any, offsets: jax.Array | None) -> Any:
        control = (self.best(faults) if offsets is None else offsets)[self._idle]
        return super()._factors(faults, offsets), faults[2].lines.decay(faults[2].origin + control)

    def _floors_of(self, chip: Chip, factors: Any) -> jax.Array:
        moving, decay = factors
        floors = super()._floors_of(chip, moving)
        floors = jnp.broadcast_to(floors, (len(floors), max(floors.shape[1], decay.shape[1])))
        decays = jnp.minimum(floors[: len(decay)] * decay, MAX_DECAY)
        return jnp.concatenate([decays, floors[len(decay) :]])


def _sines(turns: Sparse, inputs: jax.Array) -> jax.Array:
    """XLA's own sine takes one number at a time, and a quarter of a step."""
    t = stored(turns @ inputs)
    t -= jnp.round(t)
    return t * functools.reduce(lambda total, factor: total * t**2 + factor, _SINE)
