"""What a survey has shown of each control.

Opposite probes at an offset show three things, whatever the best value is. Their mean is the *rise* of the
gate's error, which gives the curvature. Half their difference is the *slope*, and that of their readouts the
*lean*.
"""

from typing import NamedTuple

import numpy as np

from .fit import Estimate

RESOLVED = 3.5  # standard errors at which an effect counts as measured

_PROMISING = 2.0  # standard errors at which it is worth more shots
_LEANS = 4.5  # standard errors of a lean; it is higher since every readout is tested after every round
_LEAST_LEAN = 0.4  # of a threshold's, under which a lean is a side effect


class Findings(NamedTuple):
    """What each control does at its offset. All are (controls,).

    Attributes:
        slope: of its gate's error, on the detectors that do not compare its qubits' readouts.
        readout_slope: of its chance to misread, on those that do.
        readout_rise: the rise of that chance that would explain `rise`, less a standard error.
        lopsided: whether it has a qubit whose outcomes are mostly alike.
        of_data: whether it has a data qubit.
    """

    offsets: np.ndarray
    rise: Estimate
    slope: Estimate
    readout_slope: Estimate
    readout_rise: np.ndarray
    lean: Estimate
    lopsided: np.ndarray
    of_data: np.ndarray

    @property
    def resolved(self) -> np.ndarray:
        return self.rise.score > RESOLVED

    @property
    def slope_score(self) -> np.ndarray:
        return np.maximum(np.abs(self.slope.score), np.abs(self.readout_slope.score))

    @property
    def score(self) -> np.ndarray:
        """The clearest of its effects on the rates, in standard errors."""
        return np.maximum(self.rise.score, self.slope_score)

    @property
    def seen(self) -> np.ndarray:
        return self.score > RESOLVED

    @property
    def if_threshold(self) -> np.ndarray:
        """The least lean of a threshold with these effects. Its two chances to misread are monotonic."""
        return np.maximum(self.readout_slope.least, 2 * self.readout_rise)

    @property
    def hidden(self) -> np.ndarray:
        """The most by which the rare outcome may be misread more often, where the rates fall."""
        most_lean = np.abs(self.lean.mean) + 2 * self.lean.error
        return np.maximum(most_lean - self.readout_slope.least, most_lean / 3)

    @property
    def leaning(self) -> np.ndarray:
        is_large = np.abs(self.lean.mean) > _LEAST_LEAN * self.if_threshold
        return self.lopsided & is_large & (np.abs(self.lean.score) > _LEANS)

    @property
    def promising(self) -> np.ndarray:
        """Whether it is nearly seen, or is seen and may be a threshold."""
        lean = np.abs(self.lean.score)
        return np.where(self.seen, ~self.judged & (lean > 1), np.maximum(self.score, lean) > _PROMISING)

    @property
    def judged(self) -> np.ndarray:
        """Whether it is known to be a threshold, or known to be none."""
        leans_too_little = np.abs(self.lean.mean) + 3 * self.lean.error < self.if_threshold
        acts_elsewhere = np.abs(self.slope.score) > 2 * RESOLVED
        return ~self.lopsided | self.leaning | leans_too_little | acts_elsewhere
