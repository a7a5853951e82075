"""The Rydberg device in JAX, on the NumPy env's own functions."""

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import PyTree
from ..rydberg.device import RydbergDevice
from ..rydberg.propagator import gate_entries
from ..rydberg.twirled import SIGNS, pattern_probabilities

_SIGNS = SIGNS.astype(np.float32)


class RydbergPhysics:
    """The `Physics` of a `RydbergDevice`. The chip is the pulse, and there are no faults."""

    share = np.full(3, 1 / 3)
    drifting: np.ndarray | int = 1

    def __init__(self, device: RydbergDevice, shots: int) -> None:
        self._scale = device.control_scale
        self._rounds = device.settle_rounds
        self._shots = float(shots)
        pulse = device.pulse
        self.chip = jax.tree.map(jnp.asarray, (pulse.phases, pulse.duration, pulse.theta))
        self._oracle = device.expected_rates(device.setpoint)

    def draw_chip(self, key: jax.Array) -> PyTree:
        return self.chip

    def start(self, key: jax.Array, clock: float) -> None:
        return None

    def advance(self, faults: None, shots: float) -> None:
        return None

    def best(self, faults: None) -> int:
        return 0

    def exact(self, chip: PyTree, faults: None, offsets: jax.Array | None) -> jax.Array:
        return jnp.asarray(self._oracle) if offsets is None else self._patterns(chip, offsets) @ _SIGNS

    def measure(
        self, key: jax.Array, chip: PyTree, faults: None, offsets: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Shots are multinomial. The gradient holds each pattern's deviation fixed, over its spread."""
        patterns = self._patterns(chip, offsets)
        shares = jax.random.multinomial(key, self._shots, jax.lax.stop_gradient(patterns)) / self._shots
        spread = jnp.sqrt(patterns * (1 - patterns) + 1e-12)
        smooth = patterns + spread * jax.lax.stop_gradient((shares - patterns) / spread)
        shares += smooth - jax.lax.stop_gradient(smooth)
        return (shares @ _SIGNS).clip(0, 1), patterns @ _SIGNS

    def _patterns(self, chip: PyTree, offsets: jax.Array) -> jax.Array:
        with jax.default_matmul_precision("highest"):
            phases, duration, theta = chip
            entries = gate_entries(phases, duration, theta, self._scale * offsets.reshape(8, 4))
            patterns = pattern_probabilities(entries, self._rounds).clip(0)
        return patterns / patterns.sum()
