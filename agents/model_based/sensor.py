"""Read each gate's error from the rates, and measure how noisy those readings are."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from selfcal_gym import Problem
from selfcal_gym.arrays import TINY
from selfcal_gym.gates.signals import Signals
from selfcal_gym.gates.whitening import whitening

_SHARED = 0.2  # the correlation of two rates that see the same gates; within 15% of the best on our codes
_STALE = 0.3  # the relative change of the rates at which the weights are found again
_OUTLIER = 4.0  # standard errors past which a reading is not taken at its word
_MEMORY = 60  # readings over which a gate's noise is measured
_QUIETEST = 0.5  # of the nominal shot noise
_USUAL = 10  # independent values for which the usual noise counts, against one reading's own scatter


class Reading(NamedTuple):
    """What some windows show of each gate: its own error, a share of its neighbours', and a constant.

    Attributes:
        values: (gates, windows).
        precision: (gates,), of a value, if there were shot noise alone.
        mixing: sparse (gates, gates), the rise of each value per unit of error.
        independent: how many independent values those of a window amount to.
    """

    values: np.ndarray
    precision: np.ndarray
    mixing: sparse.csr_array
    independent: float


class Sensor:
    """A matched filter for each gate.

    A *signal* is `-ln(1 - 2 rate)` of a group of detectors, or the strength of a group of pairs. Both are
    linear in the gates' errors. The *level* is the mean of the first over all detectors, and the unit of
    every cost.

    Attributes:
        weights: sparse (groups, gates), the rise of each group's signal per unit of error.
        prices: (gates,), the rise of the level per unit of error.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._signals = Signals(problem) if problem.num_pair_groups else None
        # To the model, detectors with the same incidence are one measurement.
        fingerprint = problem.incidence @ np.random.default_rng(0).random(problem.num_gates)
        self._merged = Problem(problem.incidence, detector_group=(fingerprint / fingerprint.max()).round(11))
        self._repeats = np.bincount(self._merged.detector_group)
        self.weights = sparse.csr_array(self._merged.fold(problem.incidence.T).T)
        self.prices = self.level(self.weights)
        self._fitted = np.zeros(0)
        self._recent = np.zeros(0)
        self._growth = 1.0  # of the shot noise, since the weights were found

    def groups(self, rates: np.ndarray, shots: int) -> np.ndarray:
        """The signals of the groups of detectors, (groups, windows), from (windows, detectors)."""
        # A detector that fires more often than not mirrors one that does not.
        gaps = np.abs(1 - 2 * self._merged.fold(rates))
        return -np.log(np.maximum(gaps, 1 / np.sqrt(shots * self._repeats + 1))).T

    def level(self, groups: np.ndarray | sparse.csr_array) -> np.ndarray:
        """(groups, any) -> (any,)."""
        return self._repeats / self._problem.num_detectors @ groups

    def shot_noise(self, groups: np.ndarray) -> np.ndarray:
        """The variance from one shot of signals that have these values: (groups,)."""
        return np.expm1(2 * groups) / self._repeats

    def level_noise(self, level: float, shots: int) -> float:
        """The variance of one window's level, where an error flips two detectors. It is never 0."""
        samples = self._problem.num_detectors * shots
        return 4 * (level + 1 / samples) / samples

    def read(self, rates: np.ndarray, pairs: np.ndarray | None, shots: int) -> Reading:
        """From (windows, detectors) and (windows, pair groups)."""
        if pairs is None or self._signals is None:
            signals = self.groups(rates, shots)
            groups = len(signals)
        else:
            signals = self._signals.read(rates, pairs)
            groups = len(signals) - self._problem.num_pair_groups

        latest = signals.mean(axis=1) + 1 / (shots * len(rates))  # so that no rate is 0
        is_new = latest.shape != self._recent.shape
        self._recent = latest if is_new else (self._recent + latest) / 2
        if is_new or _differ(self._recent[:groups], self._fitted[:groups]):
            self._fit(groups, rates)

        self._growth = float(latest[:groups].sum() / self._fitted[:groups].sum())
        values = self._matching @ (self._whitening @ signals)
        return Reading(values, self._precision * shots / self._growth, self._mixing, self._independent)

    def crosstalk(self, variances: np.ndarray) -> float:
        """What errors of these variances, (gates,), add to a typical value's noise, over that of one shot."""
        return float(self._crowding @ variances) / self._growth

    def _fit(self, groups: int, rates: np.ndarray) -> None:
        self._fitted = self._recent
        if groups == len(self._fitted) or self._signals is None:
            weights = self.weights
            covariance = self._guessed_covariance(self._fitted)
        else:
            weights = self._signals.weights
            folded = np.allclose(self._problem.fold(rates)[:, self._problem.detector_group], rates)
            covariance = self._signals.covariance(self._signals.strengths(self._fitted[:groups]), folded)
        self._whitening = whitening(covariance, groups)

        whitened = self._whitening @ weights
        self._precision = whitened.power(2).sum(axis=0)
        self._matching = sparse.csr_array(sparse.diags_array(1 / (self._precision + TINY)) @ whitened.T)
        self._mixing = self._matching @ whitened
        seen = np.count_nonzero(self._precision)
        self._crowding = self._precision @ self._mixing.power(2) / seen
        self._independent = float(seen**2 / self._mixing.multiply(self._mixing.T).sum())

    def _guessed_covariance(self, groups: np.ndarray) -> sparse.csr_array:
        """Without pairs the mechanisms are unknown, so two rates covary as far as they see the same gates."""
        deviations = np.sqrt(self.shot_noise(groups))
        seen = _unit_rows(_unit_rows(self.weights.T @ sparse.diags_array(1 / deviations)).T)
        correlation = _SHARED * seen @ seen.T + (1 - _SHARED) * sparse.eye_array(len(groups))
        return sparse.csr_array(sparse.diags_array(deviations) @ correlation @ sparse.diags_array(deviations))


class Noise:
    """Measures how far each gate's readings scatter about their predictions, whatever the cause."""

    def __init__(self, gates: int) -> None:
        self._ratio = np.ones(gates)  # over shot noise

    def weigh(self, misses: np.ndarray, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """The misses of pairs of windows, (gates, pairs), with outliers cut back, and their precisions."""
        nominal = 2 * reading.precision
        independent = reading.independent
        usual = (nominal / self._ratio)[:, None]
        squares = usual * misses**2
        # A burst, or a jump of the setpoint, makes all readings of a window scatter.
        own = squares[nominal > 0].mean(axis=0)
        scatter = np.maximum((_USUAL + independent * own) / (_USUAL + independent), 1)

        news = min(misses.shape[1] / _MEMORY, 0.5)
        latest = squares.clip(0, _OUTLIER**2).mean(axis=1)
        self._ratio = np.maximum(self._ratio * (1 - news + news * latest), _QUIETEST)
        kept = _OUTLIER / np.sqrt(np.maximum(squares / scatter, _OUTLIER**2))
        return kept * misses, usual / scatter


def _differ(now: np.ndarray, before: np.ndarray) -> bool:
    return bool(np.abs(now - before).sum() > _STALE * before.sum())


def _unit_rows(matrix: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array((matrix.power(2).sum(axis=1) + TINY) ** -0.5) @ matrix)
