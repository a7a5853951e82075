"""Rates and pairs as *signals*, which are linear in the gates' errors, and the covariance of their noise."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import TINY
from ..pairs import averaging
from ..problem import Problem

TYPICAL_ERROR = 3e-3  # of a gate

_FAR = 2.0  # a strength past which a detector is a coin flip


class Signals:
    """First `-ln(1 - 2 rate)` of each group of detectors, then `2 L_kl` of each group of pairs.

    Attributes:
        weights: sparse (signals, gates), the rise of each per unit of error in each gate.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        incidence = problem.pair_incidence
        self.weights = sparse.vstack([problem.fold(problem.incidence.T).T, incidence], "csr")
        assert problem.mechanisms is not None
        flips, weights, self._nominal = problem.mechanisms
        self._by_group = averaging(problem.detector_group)
        self._by_pair = averaging(problem.pair_group)
        both = flips[problem.pairs[:, 0]].multiply(flips[problem.pairs[:, 1]])
        self._flips = flips
        self._of_gates = weights.sum(axis=1)
        self._rows = sparse.vstack([flips, self._by_pair @ both], "csr")
        self._sizes = np.append(np.ones(problem.num_detectors), np.bincount(problem.pair_group))

    @cached_property
    def by_mechanism(self) -> sparse.csr_array:
        """(signals, mechanisms): the rise of each per unit of strength."""
        same = sparse.eye_array(self._problem.num_pair_groups)
        return sparse.csr_array(2 * sparse.block_diag([self._by_group, same]) @ self._rows)

    def read(self, rates: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """From (windows, detectors) and (windows, pair groups): (signals, windows)."""
        gaps = np.abs(1 - 2 * self._problem.fold(rates)).clip(np.exp(-2 * _FAR))
        shared = self._problem.pair_strengths(rates, pairs).clip(-_FAR, _FAR)
        return np.hstack([-np.log(gaps), 2 * shared]).T

    def strengths(self, signals: np.ndarray) -> np.ndarray:
        """Those of the mechanisms, (mechanisms,), that would give about the rates of these `signals`.

        All gates get the same excess error, and each mechanism then follows the detectors that it flips.
        """
        measured = signals[self._problem.detector_group] / 2
        nominal = self._flips @ self._nominal.clip(0)
        per_error = self._flips @ self._of_gates
        excess = max(measured.sum() - nominal.sum(), 0.1 * measured.sum()) / per_error.sum()
        ratios = measured / np.maximum(nominal + excess * per_error, TINY)
        local = ratios @ self._flips / np.maximum(self._flips.sum(axis=0), 1)
        return (self._nominal.clip(0) + excess * self._of_gates) * local

    def covariance(self, strengths: np.ndarray, folded: bool = False) -> sparse.csr_array:
        """Of the signals from one shot, if the mechanisms have these strengths: (signals, signals).

        Signals covary by the mechanisms that they share. Errors that coincide add to each one's own variance;
        what they add to the covariance of two groups is left out.
        If the rates were `folded` before they were read, L has some of their noise too.
        """
        problem = self._problem
        size = self._problem.num_detectors
        totals = (self._rows @ strengths).clip(0, _FAR)
        own = totals[:size]
        both = totals[size:][problem.pair_group]
        a, b = np.expm1(4 * (own[problem.pairs.T] - both).clip(0))
        coinciding = self._by_pair @ (a * b + np.expm1(4 * both) * (4 + a + b) - 16 * both) / 4
        private = np.append(np.expm1(4 * own) - 4 * own, coinciding) / self._sizes
        shared = self._rows @ sparse.diags_array(4 * strengths) @ self._rows.T
        error = self._folding_error if folded else None
        same = sparse.eye_array(problem.num_pair_groups)
        reading = sparse.block_array([[self._by_group, None], [error, same]], format="csr")
        return sparse.csr_array(reading @ (shared + sparse.diags_array(private)) @ reading.T)

    @cached_property
    def _folding_error(self) -> sparse.csr_array:
        """(pair groups, detectors): from each detector's noise to what it adds to `2 L_kl`.

        A group of pairs may leave out some rounds, and a folded rate holds the noise of all.
        """
        ends = pair_ends(self._problem)
        error = sparse.csr_array(ends @ (self._by_group > 0).T @ self._by_group - ends)
        error.data[np.abs(error.data) < 1e-12] = 0
        error.eliminate_zeros()
        return error


def pair_ends(problem: Problem, weights: np.ndarray | float = 1.0) -> sparse.csr_array:
    """(pair groups, detectors): the mean over the two detectors of a group's pairs, each with its weight."""
    detectors = sparse.eye_array(problem.num_detectors, format="csr")
    first, second = problem.pairs.T
    return (
        sparse.csr_array(averaging(problem.pair_group) * weights) @ (detectors[first] + detectors[second]) / 2
    )
