"""Exact detector rates as one sparse product."""

import numpy as np
from scipy import sparse

from ..codes.template import Template
from .mechanisms import equal_rows, read_mechanisms

_DENSE = 30_000  # entries up to which a product is faster dense than sparse
_HALF, _LESS_HALF, _LESS_TWO = map(np.array, (0.5, -0.5, -2.0))  # NumPy converts a float anew in each call


class RateModel:
    """`1 - 2 rate_k = exp(-2 H_k)`, with H_k the summed strength of the mechanisms that flip k.

    Detectors with the same mechanisms' weights form a group, and are computed once. Arrays that
    depend on the controls have one column for each window.

    Attributes:
        group: (detectors,), the group of each detector.
        first: (groups,), the first detector of each group.
        incidence: (detectors, terms), as that of gates in `Problem`.
        floor, sign: (groups, 1), the real part of H without the terms, and the sign of 1 - 2 rate.
        share: (groups,), of the detectors in each group.
    """

    def __init__(self, template: Template) -> None:
        self.template = template
        self.num_qubits: int = template.bare().num_qubits
        self.mechanisms = read_mechanisms(template, self.num_qubits)
        weights, floor = self.mechanisms.summed(self.mechanisms.flips)
        self.first, self.group = equal_rows(weights, floor)
        self.incidence = weights @ sparse.diags_array(template.mixing)
        own = weights[self.first]
        self._weights = own.toarray() if own.shape[0] * own.shape[1] <= _DENSE else own
        self.floor = floor[self.first, None].real
        self.sign = np.sign(np.cos(2 * floor[self.first, None].imag))
        self._half_sign = self.sign / 2
        self._less_mixing = -template.mixing[None]
        self.share = np.bincount(self.group) / len(self.group)

    def gate_strengths(self, errors: np.ndarray) -> np.ndarray:
        """u for the terms' chances, (windows, terms): (terms, windows)."""
        return np.ascontiguousarray(_LESS_HALF * np.log1p(self._less_mixing * errors).T)

    def totals(self, strengths: np.ndarray) -> np.ndarray:
        """The real part of H: (groups, windows)."""
        return self._weights.dot(strengths) + self.floor

    def group_rates(self, totals: np.ndarray) -> np.ndarray:
        return _HALF - self._half_sign * np.exp(_LESS_TWO * totals)

    def own_rates(self) -> np.ndarray:
        """The rates that the circuit's fixed noise gives: (detectors,)."""
        return self.group_rates(self.floor)[self.group, 0]

    def group_means(self, rates: np.ndarray) -> np.ndarray:
        """Give each detector the mean of its group: (detectors,)."""
        return (np.bincount(self.group, rates) / np.bincount(self.group))[self.group]

    def mean(self, group_rates: np.ndarray) -> np.ndarray:
        """The mean over detectors: (windows,)."""
        return self.share.dot(group_rates)
