"""Read rates and pairs together, as values whose noises are independent.

One error moves several rates and pairs, so their noises are strongly correlated. Each signal is therefore
replaced by what is left of it after a regression on the few earlier ones that it follows most closely.
That is a sparse inverse Cholesky factor of their covariance, and costs time linear in the gates.
"""

import numpy as np
from scipy import sparse

from selfcal_gym import Problem
from selfcal_gym.gates.signals import Signals

from .belief import Sensor
from .readings import Reading, refitted

_NEIGHBOURS = 16, 64  # on which a pair is regressed, and a rate
_RIDGE = 0.001  # on the correlations, for signals that always move together
_STALE = 0.15  # the typical relative change of the rates at which the covariance is computed again


class PairReader:
    """Follows the rates, since the covariance depends on them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._signals = problem, Signals(problem)
        self._groups = problem.detector_group.max() + 1
        self._recent = self._fitted = np.zeros(self._groups)
        self._misfit = 1.0

    def read(self, rates: np.ndarray, pairs: np.ndarray, shots: int) -> tuple[Reading, Sensor]:
        """From some windows' rates, (windows, detectors), and pairs, (windows, pair groups)."""
        signals = self._signals.read(rates, pairs)
        levels = signals[: self._groups].mean(axis=1) + 1 / (shots * len(rates))  # so that none is 0
        self._recent = (self._recent + levels) / 2 if self._recent.any() else levels
        if np.abs(self._recent - self._fitted).sum() > _STALE * self._fitted.sum():
            folded = np.allclose(self._problem.fold(rates)[:, self._problem.detector_group], rates)
            covariance = self._signals.covariance(self._signals.strengths(self._recent), folded)
            self._fitted, self._whitening = self._recent, whitening(covariance, self._groups)
            self._sensor = Sensor.of(self._whitening @ self._signals.weights, shared=0)
        return Reading(self._whitening @ signals, np.full(len(signals), self._misfit / shots)), self._sensor

    def learn(self, misfit: float) -> None:
        """The values scattered `misfit` times as much as the filter expected."""
        self._misfit = refitted(self._misfit, misfit)


def whitening(covariance: sparse.csr_array, rates: int) -> sparse.csr_array:
    """A sparse G with `G covariance G'` near the identity. The first `rates` signals are regressed last."""
    size, scale = covariance.shape[0], np.maximum(covariance.diagonal(), 1e-30) ** -0.5
    correlation = sparse.csr_array(sparse.diags_array(scale) @ covariance @ sparse.diags_array(scale))
    correlation.sort_indices()
    place, links = np.roll(np.arange(size), rates), correlation.tocoo()
    earlier = place[links.col] < place[links.row]
    rows, columns, values = links.row[earlier], links.col[earlier], links.data[earlier]
    order = np.lexsort((-values, rows))
    rows, columns = rows[order], columns[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    parts = []
    for own, most in zip((np.arange(rates, size), np.arange(rates)), _NEIGHBOURS, strict=True):
        chosen = (rank < most) & (rows >= own[0]) & (rows <= own[-1])
        near = np.full((len(own), 2 + rank[chosen].max(initial=0)), -1)  # itself, then its neighbours
        near[:, 0], near[rows[chosen] - own[0], 1 + rank[chosen]] = own, columns[chosen]
        parts.append(_residuals(correlation, near))
    return sparse.csr_array(sparse.vstack(parts[::-1]) @ sparse.diags_array(scale))


def _residuals(correlation: sparse.csr_array, near: np.ndarray) -> sparse.csr_array:
    """For each row of `near`, the unit residual of its first signal on the others; -1 is none."""
    used = near >= 0
    first, second = np.broadcast_arrays(near[:, :, None] * used[:, :, None], (near * used)[:, None])
    blocks = correlation[first.ravel(), second.ravel()].reshape(first.shape)
    blocks *= used[:, :, None] * used[:, None]
    identity = np.eye(near.shape[1])
    factors = np.linalg.solve(blocks * (1 - identity) + (1 + _RIDGE) * identity, identity[0])
    factors /= np.sqrt(factors[:, :1])
    places = used.nonzero()[0], near[used]
    return sparse.csr_array((factors[used], places), (len(near), correlation.shape[0]))
