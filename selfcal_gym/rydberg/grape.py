"""Find the time-optimal CZ pulse by gradient ascent (GRAPE)."""

import numpy as np

from .. import jax_runtime, validation
from ..arrays import Array, PyTree
from .propagator import MODES, gate_unitaries
from .pulse import Pulse


def fidelity(pulse: Pulse) -> float:
    """How near a pulse's gate is to CZ.

    Args:
        pulse: without errors.

    Returns:
        The average gate fidelity, from 0 to 1.
    """
    return float(_fidelity(gate_unitaries(pulse.phases, pulse.duration, pulse.theta, np.zeros(4))))


def optimize_pulse(duration: float = 7.612, smoothness: float = 1e-3, iterations: int = 500) -> Pulse:
    """Minimize `1 - F + smoothness * sum of squared second differences of the phase` with L-BFGS.

    Args:
        duration: the Rabi frequency times the gate's time.
        smoothness: the weight of the second term.
        iterations: of L-BFGS, at most.

    Returns:
        The best `Pulse` that it found.
    """
    duration = validation.number("duration", duration)
    smoothness = validation.number("smoothness", smoothness, 0)
    iterations = validation.integer("iterations", iterations)
    with jax_runtime.float64():
        import jax
        import jax.numpy as jnp
        import optax

        def loss(params: Array) -> Array:
            phases, theta = params
            gate = gate_unitaries(phases, duration, theta, jnp.zeros(4))
            return 1 - _fidelity(gate) + smoothness * jnp.sum(jnp.diff(phases, 2) ** 2)

        def step(_: int, carry: PyTree) -> PyTree:
            params, state = carry
            value, grad = jax.value_and_grad(loss)(params)
            updates, state = solver.update(grad, state, params, value=value, grad=grad, value_fn=loss)
            return optax.apply_updates(params, updates), state

        solver = optax.lbfgs(memory_size=30)
        start = (jnp.asarray(0.5 * MODES[0]), jnp.asarray(np.float64(2)))
        (phases, theta), _ = jax.lax.fori_loop(0, iterations, step, (start, solver.init(start)))
    return Pulse(np.asarray(phases), duration, float(theta))


def _fidelity(gate: Array) -> Array:
    overlaps = gate.diagonal()[np.array([0, 1, 3, 4])] * np.array([1, 1, 1, -1])
    return (abs(overlaps.sum()) ** 2 + (abs(overlaps) ** 2).sum()) / 20
