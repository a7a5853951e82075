"""One least-squares fit of all controls, in time and memory that are proportional to their number."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..part import Part

_MISFIT = 0.1  # the share of a signal's swing that the circuit's model may get wrong
_WIDEST = 0.4  # the prior's standard deviation, which only keeps the fit finite
_TRIALS = 16  # vectors from which the standard errors are found; they are exact up to so many controls
_ROWS = 256  # of a dense product at a time


class Estimate(NamedTuple):
    """Both are (controls,)."""

    mean: np.ndarray
    error: np.ndarray

    @property
    def score(self) -> np.ndarray:
        """In standard errors."""
        return self.mean / self.error

    @property
    def least(self) -> np.ndarray:
        """Its size, less one standard error."""
        return np.maximum(np.abs(self.mean) - self.error, 0)

    def times(self, factor: np.ndarray) -> "Estimate":
        return Estimate(self.mean * factor, self.error * factor)


class Fit(Part):
    """Fits `signals[row] = weights @ (effects * sizes[row])`. Controls are linked by shared signals."""

    _STATE = ("_normal", "_pull")

    def __init__(self, controls: int) -> None:
        self._normal = sparse.csr_array((controls, controls))
        self._pull = np.zeros(controls)

    def add(
        self,
        weights: sparse.csr_array,
        noise: np.ndarray,
        sizes: np.ndarray,
        signals: np.ndarray,
        shots: np.ndarray,
    ) -> None:
        """Take some rows.

        Args:
            weights: (signals, controls).
            noise: (signals,), the variance from one shot.
            sizes, signals, shots: (rows, controls), (rows, signals) and (rows,).
        """
        precision = 1 / (noise + _MISFIT**2 * shots @ signals**2 / len(shots))
        weights = weights @ sparse.diags_array(1.0 * sizes.any(axis=0))
        overlap = sparse.csr_array(weights.T * precision @ weights)
        blocks = [slice(start, start + _ROWS) for start in range(0, len(self._pull), _ROWS)]
        linked = [overlap[rows].multiply(sizes.T[rows] * shots @ sizes) for rows in blocks]
        self._normal = sparse.csr_array(self._normal + sparse.vstack(linked))
        self._pull = self._pull + shots @ (sizes * (signals * precision @ weights))

    def at(self, sizes: np.ndarray) -> Estimate:
        """The effect of each control at these sizes, (controls,)."""
        count = len(sizes)
        diagonal = self._normal.diagonal() / sizes**2 + _WIDEST**-2
        units = sparse.diags_array(diagonal**-0.5 / sizes)
        normal = units @ self._normal @ units + sparse.diags_array(
            _WIDEST**-2 / diagonal
        )  # its diagonal is 1

        # The diagonal of the inverse, by Hutchinson's method. Controls that share a vector are seldom linked.
        trials = np.zeros((count, min(count, _TRIALS)))
        rng = np.random.default_rng(0)
        trials[np.arange(count), np.arange(count) % _TRIALS] = rng.choice([-1.0, 1.0], count)
        solved = _solve(normal, np.column_stack([units @ self._pull, trials]))
        inflation = np.maximum((solved[:, 1:] * trials).sum(axis=1), 1)
        return Estimate(solved[:, 0] / np.sqrt(diagonal), np.sqrt(inflation / diagonal))


def _solve(matrix: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    def product(flat: np.ndarray) -> np.ndarray:
        return (matrix @ flat.reshape(columns.shape)).ravel()

    operator = LinearOperator((columns.size, columns.size), product, dtype=float)
    return cg(operator, columns.ravel(), rtol=1e-4, maxiter=300)[0].reshape(columns.shape)
