"""Offsets to gate errors: `floor + x' Omega x`, with x = control - setpoint and its crosstalk."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import validation
from .faults.crosstalk import draw_coupling
from .faults.hardware import Hardware

_CAP = 0.999  # of full mixing, which Stim's error model refuses to pass


class Gates(NamedTuple):
    """What the devices of one design share."""

    mixing: np.ndarray  # (gates,), as in `Template`
    base_error: float
    own_errors: np.ndarray  # (gates,), as in `Template`
    nearest: Any  # from `nearest_gates`; None without crosstalk
    params: int
    sensitivity: float

    @property
    def ceiling(self) -> np.ndarray:
        return _CAP / self.mixing

    def floors(self, factors: Any) -> Any:
        """The errors at the setpoint for these factors on the floors, (..., gates), in NumPy or JAX.

        Noise that a user's circuit already has cannot be taken out, so there only a rise counts.
        """
        return (self.base_error * factors + self.own_errors * (factors - 1).clip(0)).clip(None, self.ceiling)


class GateErrors:
    """The error model of one device, with the faults that never move.

    Args:
        rng: draws the device. Each fault has a stream of its own, so it changes no other draw.

    Attributes:
        omega: (params, params, gates). Gates go last, so that NumPy's inner loops are long.
        coupling: sparse (controls, controls), from offsets to those that gates feel; None without crosstalk.
        spread: (gates,), the factor on each floor that never moves.
        still_floors: (gates,), before wander and defects.
    """

    def __init__(self, gates: Gates, hardware: Hardware, rng: np.random.Generator) -> None:
        self._gates, self._ceiling = gates, gates.ceiling
        size, params = len(gates.mixing), gates.params
        omega = draw_sensitivities(size, params, validation.number("sensitivity", gates.sensitivity), rng)
        self.omega = np.ascontiguousarray(omega.transpose(1, 2, 0))
        floor_rng, scale_rng, crosstalk_rng = rng.spawn(3)
        self.spread = floor_rng.lognormal(0, hardware.floor_spread, size)
        self.still_floors = self.floors(np.ones(size))
        if hardware.sensitivity_spread:
            scales = scale_rng.lognormal(0, hardware.sensitivity_spread, (1 + params, size))
            self.omega *= scales[0] * scales[1:] * scales[1:, None]
        self.coupling = None
        if hardware.crosstalk:
            self.coupling = draw_coupling(gates.nearest, params, hardware.crosstalk, crosstalk_rng)

    def __call__(self, offsets: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Error rates, (rows, gates), from offsets, (rows, controls), and floors, (gates,) or by row."""
        if self.coupling is not None:
            offsets = (self.coupling @ offsets.T).T
        x = np.ascontiguousarray(offsets.reshape(len(offsets), -1, len(self.omega)).mT)
        excess = np.einsum("bpg,bpg->bg", np.einsum("pqg,bqg->bpg", self.omega, x), x)
        return np.minimum(np.maximum(excess, 0) + floors, self._ceiling)

    def floors(self, factors: np.ndarray) -> np.ndarray:
        """The errors at the setpoint when this device's floors are multiplied by `factors`, (..., gates)."""
        return self._gates.floors(factors * self.spread)


def draw_sensitivities(gates: int, params: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    """Omega for each gate: (gates, params, params), positive semidefinite."""
    return sensitivities(gates, params, scale, rng.standard_normal)


def sensitivities(gates: int, params: int, scale: float, normal: Callable[[tuple[int, ...]], Any]) -> Any:
    """The same from NumPy's or JAX's standard normal draws of a shape."""
    omega = 0.5 * normal((gates, params, params))
    xp = omega.__array_namespace__()
    for block in np.array_split(np.arange(params), min(4, params)):
        root = normal((gates, len(block), len(block)))
        margins = [(0, 0), *[(block[0], params - 1 - block[-1])] * 2]
        inside = np.pad(np.ones((1, *root.shape[1:]), bool), margins)
        omega = xp.where(inside, xp.pad(root @ root.mT / len(block), margins), omega)
    values, vectors = xp.linalg.eigh((omega + omega.mT) / 2)
    return scale * (vectors * values.clip(0)[:, None]) @ vectors.mT
