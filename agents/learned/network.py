"""Two recurrent cells, one for the device and one that all gates share, in NumPy or JAX."""

import numpy as np

from selfcal_gym.arrays import Array

Weights = dict[str, Array]

DEVICE_INPUTS = 30
GATE_INPUTS = 12
DEVICE_UNITS = 24
GATE_UNITS = 6
HIDDEN = 32
DEVICE_OUTPUTS = 2
GATE_OUTPUTS = 10

SHAPES = {
    "device_cell": (2, DEVICE_UNITS, DEVICE_INPUTS + DEVICE_UNITS + 1),
    "hidden": (HIDDEN, DEVICE_INPUTS + DEVICE_UNITS + 1),
    "device_out": (DEVICE_OUTPUTS, HIDDEN + 1),
    "to_gate_cell": (2, GATE_UNITS, HIDDEN + 1),
    "to_gate_out": (GATE_OUTPUTS, HIDDEN + 1),
    "gate_cell": (2, GATE_UNITS, GATE_INPUTS + GATE_UNITS),
    "gate_out": (GATE_OUTPUTS, GATE_UNITS),
}


def first_weights(rng: np.random.Generator) -> Weights:
    """Every output starts near 0, and the units' memories range from one update to a hundred."""
    weights = {name: rng.normal(0, 0.7 * shape[-1] ** -0.5, shape) for name, shape in SHAPES.items()}
    for name in ("device_out", "to_gate_out", "gate_out"):
        weights[name] *= 0.05
    for name in ("device_cell", "to_gate_cell"):
        weights[name][0] *= 0.3
        weights[name][0, :, -1] = np.linspace(-4.5, 1, SHAPES[name][1])
    return {name: value.astype(np.float32) for name, value in weights.items()}


def think(
    weights: Weights, memory: Array, device: list[Array], gates: list[Array]
) -> tuple[Array, Array, Array]:
    """From inputs, (devices,) and (gates, devices) each, the next memory and the two levels' outputs."""
    xp = memory[0].__array_namespace__()
    of_device, of_gates = memory

    def times(matrix: Array, rows: Array) -> Array:
        return xp.tensordot(matrix, rows, axes=1)

    def cell(state: Array, opening: Array, proposal: Array) -> Array:
        return state + sigmoid(opening) * (xp.tanh(proposal) - state)

    inputs = xp.stack(device)
    one = xp.ones_like(of_device[:1])
    of_device = cell(of_device, *times(weights["device_cell"], xp.concat([inputs, of_device, one])))
    hidden = xp.concat([xp.tanh(times(weights["hidden"], xp.concat([inputs, of_device, one]))), one])

    inputs = xp.concat([xp.stack(gates), of_gates])
    both = (weights["gate_cell"], weights["to_gate_cell"])
    parts = (times(own, inputs) + times(shared, hidden)[:, None] for own, shared in zip(*both, strict=True))
    of_gates = cell(of_gates, *parts)
    outputs = times(weights["gate_out"], of_gates) + times(weights["to_gate_out"], hidden)[:, None]
    return (of_device, of_gates), times(weights["device_out"], hidden), outputs


def sigmoid(x: Array) -> Array:
    return 1 / (1 + x.__array_namespace__().exp(-x.clip(-30, 30)))
