"""Each gate's level: the part of the mean rate that the gate can move."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix
from ..pairs import averaging
from ..problem import Problem
from .signals import TYPICAL_ERROR, Signals

_NEIGHBOURS = 96  # signals that may correct one level
_SHOTS = 2000  # whose noise is weighed
_UNREST = 1e-3  # against this sd of the other gates' errors
_STRICT = 1e6  # the weight on leaving the gate's own errors alone
_MIN_GAP = 0.01  # of 1 - 2 rate


class Levels:
    """A level is the summed rate of the detectors that a gate can flip, over the number of all detectors.

    So whatever the gate does to the mean rate, it does to its level. Other gates flip those detectors too.
    With pairs, the level is less a weighted sum of nearby signals, which cancels as much of their errors and
    of the shot noise as it can while no error of this gate moves it.

    Args:
        matrix: for another array library, its sparse matrix from SciPy's.

    Attributes:
        prices: (gates,), the rise of the mean rate per unit of a gate's error, at low rates.
    """

    def __init__(
        self,
        problem: Problem,
        matrix: Callable[[sparse.csr_array], Matrix] = sparse.csr_array,
        pairs: bool = False,
    ) -> None:
        weights = sparse.csr_array(problem.fold(problem.incidence.T))
        share = np.bincount(problem.detector_group) / problem.num_detectors
        own = sparse.csr_array((weights > 0) * share)
        self.prices = weights @ share / 2
        self._groups = len(share)
        self._own = matrix(own)
        self._others = None
        if pairs:
            ends, link = np.unique(problem.detector_group[problem.pairs], axis=0, return_inverse=True)
            shares = averaging(problem.pair_group) @ (averaging(link.ravel()) > 0).T
            self._others = matrix(_others(problem, own))
            self._ends = ends.T
            self._shares = matrix(shares)

    def __call__(self, rates: Array) -> Array:
        """From folded rates, (devices, groups), which may go on with the pairs': (devices, gates)."""
        levels = self._own @ rates.T[: self._groups]
        if self._others is not None and rates.shape[1] > self._groups:
            xp = rates.__array_namespace__()
            gaps = xp.maximum(xp.abs(1 - 2 * rates.T), _MIN_GAP)
            groups = self._groups
            apart = self._shares @ (gaps[self._ends[0]] * gaps[self._ends[1]])  # as in `pair_strengths`
            signals = xp.concatenate([-xp.log(gaps[:groups]), xp.log(gaps[groups:] / apart) / 2])
            levels = levels - self._others @ signals
        return levels.T


def _others(problem: Problem, own: sparse.csr_array) -> sparse.csr_array:
    """(gates, signals): their weights in what a level leaves out."""
    assert problem.mechanisms is not None
    signals = Signals(problem)
    groups = own.shape[1]
    flips, feeds, nominal = problem.mechanisms
    values = 2 * problem.fold(flips @ (nominal.clip(0) + TYPICAL_ERROR / 4 * feeds.sum(axis=1)))
    scatter = signals.covariance(signals.strengths(values), folded=True) / _SHOTS
    scatter = sparse.csr_array(scatter + _UNREST**2 * signals.weights @ signals.weights.T)
    shared = sparse.csr_array((own * np.exp(-values) / 2) @ scatter[:groups])  # with each gate's level
    spread = np.sqrt(scatter.diagonal()) + 1e-15
    feeds = sparse.csr_array(feeds.T)
    effects = sparse.csr_array(signals.by_mechanism.T)
    found = sparse.lil_array(shared.shape)
    for gate in np.flatnonzero(np.diff(shared.indptr)).tolist():
        row = shared[[gate]]
        best = np.argsort(-np.abs(row.data) / spread[row.indices], kind="stable")[:_NEIGHBOURS]
        near = row.indices[best]
        moved = effects[feeds[[gate]].indices][:, near].toarray() / spread[near]
        system = scatter[near][:, near].toarray() / np.outer(spread[near], spread[near])
        system += np.eye(len(near)) / _STRICT + _STRICT * moved.T @ moved / (np.abs(moved).max() ** 2 or 1)
        found[gate, near] = np.linalg.solve(system, row.data[best] / spread[near]) / spread[near]
    return sparse.csr_array(found)
