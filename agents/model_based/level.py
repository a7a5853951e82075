"""Suspect a move from the level of the rates, however small the probes are. A floor may be the cause."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .readings import OUTLIER, refitted

_ALARM = 6.0  # standard errors, summed over updates for the whole device, that make a hint
_MISFIT = 0.3  # the share of the expected excess by which the level may stray
_ALIKE = 0.8  # gates whose rise is this share of the clearest are suspected with it
_RECENT = 0.25  # the weight of one update in the recent past
_DOUBT = 2.0  # how many times a refuted rise the next must be


class Hint(NamedTuple):
    gates: np.ndarray  # (gates,), which are suspected
    variance: float  # of their move
    sudden: bool  # a jump, and not a creep that took several updates to show


class Normal:
    """A running mean of each group's level, and how much more than noise the groups scatter about it."""

    def __init__(self, groups: int) -> None:
        self.level, self.count, self._unrest = np.zeros(groups), 0, 1.0

    def compare(
        self, level: np.ndarray, noise: np.ndarray, slope: np.ndarray, weight: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rise, its variance, and the weights that fit `slope` to it. Then `level` joins the mean."""
        rise, variance = (level - self.level) * bool(self.count), self._unrest * noise
        fit = slope / variance / (slope**2 / variance).sum()
        scatter = np.minimum((rise - fit @ rise * slope) ** 2 / variance, OUTLIER**2).mean()
        self._unrest = refitted(self._unrest, scatter)
        self.count += 1
        self.level = self.level + max(1 / self.count, weight) * (level - self.level)
        return rise, variance, fit


class LevelWatch:
    """Watches the rates, less what the probes add. A move of variance s adds `s tr(H) / 2` to a gate."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self._weights, self._transposed = weights, weights.T.tocsr()
        self._squared = self._transposed.power(2)
        # A creep of the whole device shows against the distant past, and one gate's jump against the recent.
        self._distant, self._recent = Normal(weights.shape[0]), Normal(weights.shape[0])
        self._surprise = self._doubt = 0.0
        self._latest = np.zeros(weights.shape[0])

    def check(
        self, levels: np.ndarray, noise: np.ndarray, unit: np.ndarray, expected: np.ndarray, gain: float
    ) -> Hint | None:
        """Take one update's levels, and return what they hint at, if anything.

        Args:
            levels: (groups, windows), the values without the probes' part.
            noise: (groups,), the variance of a value.
            unit: (gates,), the excess error from a move of unit variance.
            expected: (gates,), the excess error that the belief expects.
            gain: the share of its uncertainty that the filter removes in an update.
        """
        slope, level = self._weights @ unit, levels.mean(axis=1)
        self._latest = level
        self._doubt *= np.exp(-max(gain, 0.01) / 3)
        # The normal is itself noisy, and neighbouring detectors share errors.
        noise = 2 * noise / levels.shape[1] + (_MISFIT * (self._weights @ expected)) ** 2

        rise, variance, fit = self._recent.compare(level, noise, slope, _RECENT)
        precision = np.maximum(self._squared @ (1 / variance), 1e-300)
        own = self._transposed @ (rise / variance) / precision
        score = own * np.sqrt(precision)
        culprit, lately = score.argmax(), fit @ rise
        together = lately / np.sqrt(fit**2 @ variance)
        if score[culprit] > max(_ALARM, 1.01 * together):  # one gate explains more than all together
            gates = score > _ALIKE * score[culprit]  # one of them has moved, so each has a share of it
            return Hint(gates, float(own[culprit] / unit[culprit] / gates.sum()), sudden=True)

        rise, variance, fit = self._distant.compare(level, noise, slope, gain / 2)
        size, error = float(fit @ rise), np.sqrt(fit**2 @ variance)
        # Page's cumulative sum, of the rise beyond half the expected excess.
        surprise, before = (size - expected.sum() / unit.sum() / 2) / error, self._surprise
        self._surprise = min(max(before + surprise - 0.5, 0), 2 * _ALARM)
        sudden = bool(together > OUTLIER and lately > 0.75 * size)
        # A jump may come late in the batch, and the normal has followed half of a creep.
        size += max(float(fit @ (levels[:, -1] - level)), 0) if sudden else size
        if self._surprise > _ALARM and size > self._doubt:
            return Hint(np.ones(len(unit), bool), size, sudden)
        return None

    def settle(self, hint: Hint, moved: bool) -> None:
        """A survey has judged `hint`, so the level that caused it is the new normal for those gates."""
        seen = self._weights @ hint.gates > 0
        for normal in (self._distant, self._recent):
            normal.level = np.where(seen, self._latest, normal.level)
        if hint.gates.all():
            self._distant.count = self._recent.count = 1
            self._surprise = 0.0
            self._doubt = self._doubt / _DOUBT if moved else max(self._doubt, _DOUBT * hint.variance)
