"""Notice from the level of the rates that the device has moved, however small the probes are."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .belief import Axes
from .scales import fit

_ALARM = 6  # the cumulative surprise, in standard errors, that means a move
_OWN_ALARM = 8  # the same for one gate in one update
_MISFIT = 0.3  # the share of the expected excess by which the level may stray


class Move(NamedTuple):
    variance: np.ndarray  # (gates,), of each gate's setpoint
    sudden: bool  # a jump, and not a creep that took several updates to show


class LevelWatch:
    """Watches the rates, less what the probes add. A move of variance s adds `s tr(H) / 2` to a gate."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self._weights, self._transposed = weights, weights.T.tocsr()
        self._squared = self._transposed.power(2)
        self._level, self._count, self._surprise = np.zeros(weights.shape[0]), 0, 0.0

    def check(
        self, levels: np.ndarray, noise: np.ndarray, axes: Axes, expected: np.ndarray, gain: float
    ) -> Move | None:
        """Take one update's levels, and return the move that they reveal, if any.

        Args:
            levels: (groups, windows), the values without the probes' part.
            noise: (groups,), the variance of a value.
            axes: of the belief.
            expected: (gates,), the excess error that the belief expects.
            gain: the share of its uncertainty that the filter removes in an update.
        """
        rise = levels - self._level[:, None]
        move = self._test(rise, noise, axes.curvature.sum(axis=1) / 2, expected) if self._count else None
        if move is None:
            self._count += 1
            self._level += max(1 / self._count, gain / 2) * rise.mean(axis=1)
        else:
            self._count, self._surprise = 0, 0.0
        return move

    def _test(
        self, rise: np.ndarray, noise: np.ndarray, unit: np.ndarray, expected: np.ndarray
    ) -> Move | None:
        slope, mean = self._weights @ unit, rise.mean(axis=1)
        # Neighbouring detectors share errors, hence more than the variance of a plain mean.
        variance = (
            1.5 * noise / rise.shape[1] * (1 + 1 / self._count) + (_MISFIT * (self._weights @ expected)) ** 2
        )
        size, error = fit(slope, mean, variance)
        # Page's cumulative sum, of the rise beyond half the expected excess.
        surprise, before = (size - expected.sum() / unit.sum() / 2) / error, self._surprise
        self._surprise = max(before + surprise - 0.5, 0)
        # When only a few gates jump, each takes the blame for its own detectors.
        precision = np.maximum(self._squared @ (1 / variance), 1e-300)
        own = self._transposed @ (mean / variance) / precision
        score = own * np.sqrt(precision)
        jumped = score > _OWN_ALARM
        local = jumped.any() and np.quantile(score, 0.25) < 0.5  # many gates show no rise at all
        if self._surprise > _ALARM and not local:
            size = max(size, fit(slope, rise[:, -1], variance)[0])  # a jump may come late in the batch
            return Move(np.full(len(unit), min(size, 1)), sudden=surprise > 2 * before + 3)
        return Move(np.where(jumped, own / unit / 2, 0).clip(0, 1), sudden=True) if jumped.any() else None
