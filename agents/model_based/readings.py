"""Turn measured rates into values that are linear in the gates' errors, with their noise."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from selfcal_gym import Problem

OUTLIER = 3.0  # standard errors past which a reading is not taken at its word
SMOOTHING = 0.05  # the weight of one update in the running measures of noise


def refitted(ratio: float, misfit: float) -> float:
    """A running ratio of noise to its nominal size, after `misfit` times the expected scatter."""
    return max(ratio * (1 + SMOOTHING * (misfit - 1)), 1.0)


class Reading(NamedTuple):
    values: np.ndarray  # (groups, windows): -ln(1 - 2 rate)
    noise: np.ndarray  # (groups,): the variance of a value


class Reader:
    """Merges alike detectors, measures their noise, and finds what bursts and floors add.

    The *level* of a window is the mean of its values over all detectors, and the unit of every cost.

    Attributes:
        weights: (groups, gates), how much each gate's error adds to each value.
        squared: their squares.
        prices: (gates,), how much a gate's error adds to the level.
    """

    def __init__(self, problem: Problem) -> None:
        # To the model, detectors with the same incidence are one measurement.
        fingerprint = problem.incidence @ np.random.default_rng(0).random(problem.num_gates)
        labels = (fingerprint / fingerprint.max()).round(11)
        self._merged = Problem(problem.incidence, detector_group=labels)
        self._repeats = np.bincount(self._merged.detector_group)
        self._share = self._repeats / problem.num_detectors
        self.weights = sparse.csr_array(self._merged.fold(problem.incidence.T).T)
        self.squared = self.weights.power(2)
        self.prices = self._share @ self.weights
        # Detectors share errors, so a group, and the level, scatter more than if they were independent.
        # These are first guesses at the two ratios.
        self._own, self._common = 1.4, 2.0

    def read(self, rates: np.ndarray, shots: int) -> Reading:
        """From the rates of some windows, (windows, detectors)."""
        samples = shots * self._repeats
        # A detector that fires more often than not mirrors one that does not.
        gap = np.maximum(np.abs(1 - 2 * self._merged.fold(rates)), 1 / np.sqrt(samples + 1))
        typical = gap.mean(axis=0)
        mean = (1 - typical) / 2 + 0.5 / (samples * len(rates))
        return Reading(-np.log(gap).T, self._own * 4 * mean * (1 - mean) / (samples * typical**2))

    def level(self, values: np.ndarray) -> np.ndarray:
        """(groups, ...) -> (...)."""
        return self._share @ values

    def along(self, reading: Reading, pattern: np.ndarray) -> tuple[float, float]:
        """The level's slope against a balanced `pattern` of signs, (windows,), and that slope's variance.

        Groups that scatter in other ways, as when a floor jumps within the batch, count for less.
        """
        values, noise = reading
        scatter = (values - np.outer(values @ pattern / len(pattern), pattern)).var(axis=1, ddof=2)
        share = self._share / np.maximum(scatter / (OUTLIER * noise), 1)
        levels = share @ values / share.sum()
        slope, usual = float(levels @ pattern) / len(pattern), self.level_noise(reading)
        misfit = (levels - slope * pattern).var(ddof=2) / usual
        self._common = refitted(self._common, min(misfit, OUTLIER))
        return slope, usual * max(1, (1 + misfit) / 2) / len(pattern)

    def level_noise(self, reading: Reading) -> float:
        """The variance of one window's level."""
        return self._common * float(self._share**2 @ reading.noise)

    def without_bursts(self, reading: Reading, rises: np.ndarray) -> Reading:
        """Scale down each window whose level has an outlying rise, (windows,), over what it should be."""
        burst = rises > OUTLIER * np.sqrt(2 * self.level_noise(reading))
        if not burst.any():
            return reading
        kept = 1 - burst * rises / np.maximum(self.level(reading.values), 1e-300)
        return Reading(reading.values * kept.clip(0), reading.noise)

    def steps(self, reading: Reading) -> np.ndarray:
        """For each group, the step in its values that a floor's jump left, or zeros: (groups, windows)."""
        values, noise = reading
        windows = values.shape[1]
        shapes = np.triu(np.ones((windows, windows)))[1:]
        shapes -= shapes.mean(axis=1, keepdims=True)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        sizes = values @ shapes.T
        best = np.abs(sizes).argmax(axis=1)
        size = sizes[np.arange(len(values)), best]
        left = (windows * values.var(axis=1) - size**2) / (windows - 2)
        return (size * (size**2 > 2 * OUTLIER**2 * np.maximum(noise, left)))[:, None] * shapes[best]

    def learn_own(self, misfit: float) -> None:
        """The values scattered `misfit` times as much as the filter expected."""
        self._own = refitted(self._own, misfit)
