"""From the offsets of a transmon chip's controls to the chances of its errors, in NumPy or JAX."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..circuits.response import Normal
from .circuit import Chip
from .physics import GAIN_SPREAD


class Angles:
    """A `Response` whose `omega` is the gain of each control, (2, gates). It leaves out the idle frequency.

    Args:
        sines: gives `sin(chip.angles @ inputs / 2)` up to its sign, for another array library than NumPy.
    """

    def __init__(self, chip: Chip, sines: Callable[[Array], Array] | None = None) -> None:
        self._halves = chip.angles / 2
        self._weights = chip.weights[:, None]
        self._sines = sines
        self.links = _links(chip)

    def draw(self, normal: Normal) -> Array:
        draws = normal((2, self.links.shape[1]))
        return draws.__array_namespace__().exp(GAIN_SPREAD * draws)

    def scaled(self, omega: Array, gates: Array, controls: Array) -> Array:
        return omega * controls * gates**0.5

    def excess(self, omega: Array, x: Array) -> Array:
        xp = omega.__array_namespace__()
        first = omega[0] * x[0]
        inputs = xp.concatenate([first, omega[1] * x[1], xp.maximum(first, 0)])
        return self._weights * (self._sines(inputs) if self._sines else np.sin(self._halves @ inputs)) ** 2


def _links(chip: Chip) -> sparse.csr_array:
    """Each term's rise when a gate's controls are equally far off, over that of the gate's largest term."""
    gates = len(chip.gates)
    qubits = len(chip.qubits)
    first, second, positive = (chip.angles[:, part * gates : (part + 1) * gates] for part in range(3))
    squares = (first.power(2) + (first + positive).power(2)) / 2 + second.power(2)
    places = np.arange(qubits), chip.of_kind("frequency")
    decays = sparse.csr_array((chip.floors[:qubits] / 2, places), squares.shape)
    rises = squares * chip.weights[:, None] / 4 + decays
    return sparse.csr_array(rises / rises.max(axis=0).toarray())
