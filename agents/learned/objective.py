"""The loss of a stretch of episodes, with the device's model inside the gradient. It loads JAX."""

import jax
import jax.numpy as jnp
import numpy as np

from . import policy
from .network import Weights
from .world import Stretch, TrainingCode

_SIDES = np.array([1, 1, -1, -1], np.float32)[:, None, None]
_TIMES = np.array([-3, -1, 1, 3], np.float32)[:, None, None] / 8  # of the windows, in measured updates
_FLOOR_SHARE = 0.15  # of the oracle's rate, added to the fixed excess: with no drift a regret has no unit
_LEGACY = 0.25  # the weight of the excess that a stretch leaves, for the updates that it does not see
_ALLOWED_HARM = 0.008
_HARM_WEIGHT = 5.0


def loss(
    weights: Weights, state: policy.State, code: TrainingCode, stretch: Stretch
) -> tuple[jax.Array, tuple[policy.State, jax.Array]]:
    """The loss, with the last state and each episode's mean rate over that of doing nothing, less 1."""
    shots = stretch.shots
    duty = stretch.duty

    def bent(x: jax.Array) -> jax.Array:
        return sum(stretch.omega[:, q] * x[q] for q in range(len(x)))  # type: ignore[return-value]

    def rates(floors: jax.Array, errors: jax.Array) -> jax.Array:
        return -jnp.expm1(-jnp.maximum(floors + code.incidence @ errors, 0.3 * floors)) / 2

    def step(state: policy.State, now: tuple[jax.Array, ...]) -> tuple[policy.State, list[jax.Array]]:
        setpoint, following, floors, surges, normals, signs = now
        signs = signs.astype(jnp.float32)
        offset = state.plan.control - setpoint
        probes = policy.offsets(state.plan, code.sensor, signs)
        slope = bent(offset)
        resting = (offset * slope).sum(axis=0)
        pairs = [((2 * own * slope).sum(axis=0), (own * bent(own)).sum(axis=0)) for own in probes]
        odd, even = (jnp.stack([a, b, b, a]) for a, b in zip(*pairs, strict=True))
        errors = resting + _SIDES * odd + even
        applied = duty * rates(floors, errors).mean(axis=0) + (1 - duty) * rates(floors, resting)
        # The setpoint moves within an update too, which blurs what is measured.
        blur = -2 * duty * ((following - setpoint) * slope).sum(axis=0)
        exact = jnp.minimum(rates(floors, errors + _TIMES * blur) * (1 + surges), 0.49)
        measured = exact + jnp.sqrt(exact * (1 - exact) / shots) * (code.mixing @ normals)
        values = -jnp.log1p(-2 * measured.clip(0, 0.495))
        state = policy.update(weights, state, code.sensor, signs, values, shots * code.detectors)
        state = state._replace(plan=state.plan._replace(control=state.plan.control.clip(-1, 1)))
        fixed = rates(floors, (setpoint * bent(setpoint)).sum(axis=0))
        means = (applied, rates(floors, resting), fixed, -jnp.expm1(-floors) / 2)
        return state, [code.sensor.portions @ own for own in means]

    moves = (stretch.setpoints[:-1], stretch.setpoints[1:], *stretch[-4:])
    state, (applied, deployed, fixed, oracle) = jax.lax.scan(jax.checkpoint(step), state, moves)
    excess = (applied - oracle).mean(axis=0)
    gap = (fixed - oracle).mean(axis=0)
    floor = oracle.mean(axis=0)
    left = (deployed - oracle)[-8:].mean(axis=0)
    harm = (excess - gap) / (gap + floor)
    unit = gap + _FLOOR_SHARE * floor
    # The root weighs an easy episode's small regret up, as a ratio to another agent's would.
    regret = 2 * jnp.sqrt(((excess + _LEGACY * left) / unit).clip(0) + 0.1)
    total = regret + _HARM_WEIGHT * jnp.log1p(10 * jnp.maximum(harm - _ALLOWED_HARM, 0)) / 10
    return total.mean(), (state, harm)
