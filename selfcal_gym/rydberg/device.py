"""The Rydberg device: eight CZ gates with four pulse controls each, and three detectors."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import jax_runtime, validation
from ..arrays import Array
from ..device import Device, Generators
from ..drift.families import DriftSpec
from ..problem import Problem
from .propagator import gate_entries
from .pulse import Pulse, PulseSpec, make_pulse
from .twirled import LEAKED, MEMORY, SIGNS, TRACE, check_maps, pattern_probabilities, signed_round

MAX_SETTLE_ROUNDS = 1_000_000

# A batch is cut into pieces of these sizes, so that nothing else is ever compiled.
_PIECES = (16, 2, 1)


class Trajectory(NamedTuple):
    rates: np.ndarray  # (rounds, 3); the first round is compared with the ideal outcomes
    leaked: np.ndarray  # (rounds,), the mean population of |r> in the data atoms after each round


class RydbergSimulator:
    def __init__(self, pulse: Pulse, settle_rounds: int) -> None:
        self._pulse = np.append(pulse.phases, [pulse.duration, pulse.theta])  # one transfer to JAX
        self._settle_rounds = settle_rounds

    def rates(self, errors: np.ndarray) -> np.ndarray:
        return self._patterns(errors) @ SIGNS

    def mean_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.rates(errors).mean(1)

    def sample(self, errors: np.ndarray, shots: int, rngs: Generators) -> tuple[np.ndarray, np.ndarray]:
        patterns = self._patterns(errors)
        counts = np.array([rngs[row % len(rngs)].multinomial(shots, p) for row, p in enumerate(patterns)])
        return counts @ SIGNS / shots, (patterns @ SIGNS).mean(1)

    def _patterns(self, errors: np.ndarray) -> np.ndarray:
        if jax_runtime.usable():
            with jax_runtime.float64():
                pieces = [_compiled()(self._pulse, piece, self._settle_rounds) for piece in _cut(errors)]
            patterns = np.concatenate(pieces).clip(0)
        else:  # forked after JAX started: the same functions run on NumPy
            patterns = np.array([_row(self._pulse, row, self._settle_rounds) for row in errors]).clip(0)
        return patterns / patterns.sum(1, keepdims=True)


def _cut(rows: np.ndarray) -> Iterator[np.ndarray]:
    for size in _PIECES:
        while len(rows) >= size:
            yield rows[:size]
            rows = rows[size:]


def _row(pulse: Array, errors: Array, settle_rounds: int) -> Array:
    return pattern_probabilities(gate_entries(pulse[:-2], pulse[-2], pulse[-1], errors), settle_rounds)


@functools.cache
def _compiled() -> Callable[..., Array]:
    import jax

    return jax.jit(jax.vmap(_row, (None, 0, None)), static_argnums=2)


class RydbergDevice(Device):
    """Controls are in units of `control_scale`, four for each gate in circuit order.

    Attributes:
        pulse: the nominal pulse.
        control_scale: the physical size of one unit of control.
        settle_rounds: in each shot, before the detectors are read.
    """

    def __init__(self, pulse: PulseSpec, settle_rounds: int, control_scale: float, drift: DriftSpec) -> None:
        self.pulse = make_pulse(pulse)
        self.control_scale = validation.number("control_scale", control_scale)
        settle_rounds = validation.integer("settle_rounds", settle_rounds, 0, MAX_SETTLE_ROUNDS)
        self.settle_rounds = settle_rounds
        # Leakage ties every gate to every detector.
        super().__init__(Problem(np.ones((3, 8)), 4), RydbergSimulator(self.pulse, settle_rounds), drift)

    def trajectory(self, controls: ArrayLike) -> Trajectory:
        """Exact rates and leakage, round by round, from the memory state under a schedule: (rounds, 32).

        The setpoint is the present one throughout; clock and random state are left alone.
        """
        pulse = self.pulse
        errors = self._errors_now(controls)
        state = MEMORY
        before = np.tile(MEMORY, (8, 1))
        rates = []
        leaked = []
        for index, row in enumerate(errors):
            if index == 0 or (row != errors[index - 1]).any():
                maps = check_maps(gate_entries(pulse.phases, pulse.duration, pulse.theta, row))
            parities = signed_round(maps, before) @ TRACE
            before = signed_round(maps, np.tile(state, (8, 1)))
            state = before[0]
            rates.append((1 - parities[[4, 2, 1]]) / 2)
            leaked.append(state @ LEAKED)
        return Trajectory(np.clip(rates, 0, 1), np.clip(leaked, 0, 1))

    def _errors(self, offsets: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        return self.control_scale * offsets.reshape(-1, 8, 4)
