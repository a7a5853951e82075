"""A decoder's priors that follow its stream, from past events alone."""

import numpy as np

from selfcal_gym.pairs import count_differing

from .bulk import Bulk

_REFIT = 250_000  # rounds between two fits
_KEPT = 0.3  # the share of the earlier counts that a fit keeps
_SPREAD = 0.7  # the standard deviation of an edge's strength, over its nominal one
_LEAST = 0.1  # of its nominal strength


class FittedPriors:
    """An edge between two nodes has the strength L_kl of their pair. One to the boundary has what is left.

    Args:
        nominal: (edges,), the strengths toward which each is drawn, as far as it is unsure.
    """

    def __init__(self, bulk: Bulk, nominal: np.ndarray) -> None:
        self._nominal = nominal
        self._checks = len(bulk.checks)
        self._is_pair = bulk.edges[:, 1] >= 0
        self._pairs = bulk.edges[self._is_pair]
        self._lone = bulk.edges[~self._is_pair, 0]
        self._fired = np.zeros(self._checks)
        self._differing = np.zeros(len(self._pairs))
        self._rounds = 0.0
        self._new_rounds = 0

    @property
    def are_due(self) -> bool:
        return self._new_rounds >= _REFIT

    def hear(self, events: np.ndarray) -> None:
        """(rounds, checks)."""
        by_check = np.ascontiguousarray(events.T)
        nodes = np.vstack([np.packbits(part, axis=1) for part in (by_check[:, :-1], by_check[:, 1:])])
        self._fired += np.bitwise_count(nodes[: self._checks]).sum(axis=1)
        self._differing += count_differing(nodes, self._pairs)
        self._rounds += len(events) - 1
        self._new_rounds += len(events) - 1

    def strengths(self) -> np.ndarray:
        """Fit them, (edges,), and begin to forget."""
        contrasts = (1 - 2 * self._fired / self._rounds).clip(1e-3)
        ends = self._pairs % self._checks
        shared = (
            np.log((1 - 2 * self._differing / self._rounds).clip(1e-3) / contrasts[ends].prod(axis=1)) / 4
        )
        totals = -np.log(contrasts) / 2
        left = totals - np.bincount(ends.ravel(), shared.repeat(2), self._checks)

        measured = np.zeros(len(self._nominal))
        measured[self._is_pair] = shared
        measured[~self._is_pair] = left[self._lone]
        variances = np.zeros(len(measured))
        variances[self._is_pair] = totals[ends].prod(axis=1) + np.abs(shared)
        variances[~self._is_pair] = totals[self._lone]

        usual = self._nominal * measured.sum() / self._nominal.sum()
        trust = 1 / (1 + variances / self._rounds / (_SPREAD * usual + 1e-12) ** 2)
        self._fired *= _KEPT
        self._differing *= _KEPT
        self._rounds *= _KEPT
        self._new_rounds = 0
        return np.maximum(usual + trust * (measured - usual), _LEAST * usual)
