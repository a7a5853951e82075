"""A transmon chip in JAX: a circuit device with defects."""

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
from .tracing import Sparse, quick_draws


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
        first, later = jax.random.split(key)
        uniform = jax.random.uniform(first, (3, *self._shape), minval=1e-7)
        lines = Lines.drawn(uniform[0], jax.scipy.special.ndtri(uniform[1:]))
        state = _State(jax.random.key_data(later), Place(jnp.uint32(0), jnp.int32(0)), lines, lines.origin())
        return self._moved(state, self._grid.start())

    def advance(self, state: _State) -> _State:
        return self._moved(state, self._grid.advance(state.place))

    def _moved(self, state: _State, place: Place) -> _State:
        words, places = jnp.append(state.words, place.tick), state.lines.places
        draws, step = (quick_draws(words, places.size, stream).reshape(places.shape) for stream in (3, 4))
        ticks = (place.tick - state.place.tick).astype(jnp.float32)
        kept, added = moves(ticks, jnp.maximum(draws / 12**0.5 + 0.5, 0), step)
        places = bounced(kept * places + added)
        return state._replace(place=place, lines=state.lines._replace(places=places))


class TransmonPhysics(CircuitPhysics):
    """An idle frequency's offset is its control itself, so a step need not seek the best frequency."""

    def __init__(self, device: TransmonDevice, timing: Timing) -> None:
        super().__init__(device, timing)
        self._gates = self._gates._replace(response=Angles(device.chip, Sparse))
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
