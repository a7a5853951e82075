"""A transmon chip in JAX: a circuit device with defects."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import PyTree
from ..transmon.defects import Lines, bounced, moves
from ..transmon.device import TransmonDevice
from ..transmon.physics import MAX_DECAY
from ..transmon.response import Angles
from .circuit import CircuitPhysics, DrawnDevice, Faults
from .clock import Grid, Place
from .sparse_products import Sparse
from .tracing import quick_draws, stored

# Of sin(pi t) / t in powers of t^2, highest first. It is exact in single precision up to t = 1/2.
_SINE = [(-1) ** n * np.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(5, -1, -1)]


class DefectsState(NamedTuple):
    words: jax.Array  # a key's data
    place: Place
    lines: Lines
    origin: jax.Array


class _TracedDefects:
    """The law of `transmon.Defects`, but a place diffuses in uniform steps of the same variance."""

    def __init__(self, device: TransmonDevice) -> None:
        self._shape = (device.tls, len(device.idle_controls))
        self._grid = Grid(device.tls_time)

    def start(self, key: jax.Array, clock: float) -> DefectsState:
        words = jax.random.key_data(key)  # JAX's own draws would take seconds to compile
        places, radii, turns = stored(self._uniform(words, 3, stream=5))
        angles = 2 * np.pi * turns
        normals = jnp.sqrt(-2 * jnp.log(radii)) * jnp.stack([jnp.cos(angles), jnp.sin(angles)])
        lines = Lines.drawn(places, normals)
        state = DefectsState(words, Place(jnp.uint32(0), jnp.int32(0)), lines, lines.origin())
        return self._moved(state, self._grid.start(clock))

    def advance(self, state: DefectsState, shots: float) -> DefectsState:
        return self._moved(state, self._grid.advance(state.place, shots))

    def _moved(self, state: DefectsState, place: Place) -> DefectsState:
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

    def __init__(self, device: TransmonDevice, shots: int) -> None:
        super().__init__(device, shots)
        sines = functools.partial(_sines, Sparse(device.chip.angles / (2 * np.pi)))
        self._gates = self._gates._replace(response=Angles(device.chip, sines))
        self._faults.append(_TracedDefects(device))
        self._idle = slice(device.idle_controls[0], device.idle_controls[-1] + 1, 2)
        self.drifting = np.ones(device.problem.num_controls, np.float32)
        self.drifting[self._idle] = 0

    def best(self, faults: Faults) -> jax.Array:
        _, place, lines, origin = faults.defects
        return jnp.zeros(np.size(self.drifting)).at[self._idle].set(lines.best(origin) * (place.tick > 0))

    def _factors(self, faults: Faults, offsets: jax.Array | None) -> PyTree:
        control = (self.best(faults) if offsets is None else offsets)[self._idle]
        return super()._factors(faults, offsets), faults.defects.lines.decay(faults.defects.origin + control)

    def _floors_of(self, chip: DrawnDevice, factors: PyTree) -> jax.Array:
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
