"""The chances of one device's error terms: a `Response` on top of floors, with the faults that last."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from .faults.crosstalk import draw_coupling
from .faults.hardware import Hardware
from .response import Response

_CAP = 0.999  # of full mixing, which Stim's error model refuses to pass


class Gates(NamedTuple):
    """What the devices of one design share."""

    mixing: np.ndarray  # (terms,), as in `Template`
    base_error: float | np.ndarray  # the chance of a term at the setpoint: one for all, or (terms,)
    own_errors: np.ndarray  # (terms,), as in `Template`
    nearest: sparse.csr_array | None  # from `nearest_gates`; None without crosstalk
    params: int
    response: Response

    @property
    def ceiling(self) -> np.ndarray:
        return _CAP / self.mixing

    def floors(self, factors: Array) -> Array:
        """The chances at the setpoint for these factors on the floors, (..., terms), in NumPy or JAX.

        Noise that a user's circuit already has cannot be taken out, so there only a rise counts.
        """
        return (self.base_error * factors + self.own_errors * (factors - 1).clip(0)).clip(None, self.ceiling)


class GateErrors:
    """The error model of one device.

    Args:
        rng: draws the device. Each fault has a stream of its own, so it changes no other draw.

    Attributes:
        omega: its hidden numbers, as in `Response`.
        coupling: sparse (controls, controls), from offsets to those that gates feel; None without crosstalk.
        spread: (terms,), the factor on each floor that never moves.
        still_floors: (terms,), before wander and defects.
    """

    def __init__(self, gates: Gates, hardware: Hardware, rng: np.random.Generator) -> None:
        self._gates = gates
        self._ceiling = gates.ceiling[None]
        response = gates.response
        omega = response.draw(rng.standard_normal)
        terms, size = response.links.shape
        floor_rng, scale_rng, crosstalk_rng = rng.spawn(3)
        self.spread = floor_rng.lognormal(0, hardware.floor_spread, terms)
        self.still_floors = self.floors(np.ones(terms))
        scales = scale_rng.lognormal(0, hardware.sensitivity_spread, (1 + gates.params, size))
        self.omega = np.ascontiguousarray(response.scaled(omega, scales[0], scales[1:]))
        self.coupling = None
        if hardware.crosstalk:
            self.coupling = draw_coupling(gates.nearest, gates.params, hardware.crosstalk, crosstalk_rng)

    def __call__(self, offsets: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Chances, (rows, terms), from offsets, (rows, controls), and floors, (terms,) or by row."""
        if self.coupling is not None:
            offsets = (self.coupling @ offsets.T).T
        x = offsets.reshape(len(offsets), -1, self._gates.params).T
        excess = self._gates.response.excess(self.omega[..., None], x).T
        return np.minimum(np.maximum(excess + floors, floors), self._ceiling)

    def floors(self, factors: np.ndarray) -> np.ndarray:
        """The chances at the setpoint when this device's floors are multiplied by `factors`, (..., terms)."""
        return self._gates.floors(factors * self.spread)
