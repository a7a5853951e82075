"""Infer how the device moves: sudden jumps from the level of the rates, steady drift from the filter."""

import numpy as np
from scipy import sparse

from .belief import VELOCITY_MEMORY, Axes, Evidence, K
from .scales import fit

# The candidates: variance for each shot of the setpoint's random walk, and of its velocity's.
_WALKS, _TURNS = np.geomspace(1e-10, 1e-5, 12), np.geomspace(1e-22, 1e-14, 11)
_MODELS = np.array([(0, 0), *((walk, 0) for walk in _WALKS), *((0, turn) for turn in _TURNS)])
_SAMPLED_CONTROLS = 800  # enough to choose among them, at a cost that does not grow with the code


class JumpDetector:
    """Watches the rates' level, less what the probes add. A jump of variance s raises it by `s tr(H) / 2`."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self._weights, self._transposed = weights, weights.T.tocsr()
        self._level, self._count = np.zeros(weights.shape[0]), 0
        self._last_size = 0.0
        self.gradual = False

    def check(
        self, levels: np.ndarray, noise: np.ndarray, axes: Axes, expected: np.ndarray, gain: float
    ) -> np.ndarray:
        """The variance of each gate's jump, (gates,): zero without one.

        Args:
            levels: (groups, windows), the values without the probes' part.
            noise: (groups,), the variance of a value.
            axes: of the belief.
            expected: (gates,), the excess error that the belief expects.
            gain: the share of its uncertainty that the filter removes in an update.
        """
        rise, unit = levels - self._level[:, None], axes.curvature.sum(axis=1) / 2
        jumps = np.zeros(len(unit))
        if self._count:
            slope = self._weights @ unit
            variance = 1.5 * noise / levels.shape[1] * (1 + 1 / self._count)
            variance += (K["mis"] * (self._weights @ expected)) ** 2
            size, error = fit(slope, rise.mean(axis=1), variance)
            self.gradual, self._last_size = self._last_size > 0.4 * size > 0, size
            if size > max(K["z"] * error, K["ex"] * expected.sum() / unit.sum()):
                # The jump may have come late in the batch.
                jumps += max(size, fit(slope, rise[:, -1], variance)[0])
            # A few gates can jump without moving the mean. Each takes the blame for its own detectors.
            precision = np.maximum(self._weights.power(2).T @ (1 / variance), 1e-300)
            own = self._transposed @ ((rise.mean(axis=1) - jumps[0] * slope) / variance) / precision
            jumps += np.where((own * np.sqrt(precision) > 8) & (jumps == 0), own / unit / 2, 0)
        if jumps.any():
            self._count, self._last_size = 0, 0.0
        else:
            self._count += 1
            self._level += max(1 / self._count, K["al"] * gain) * rise.mean(axis=1)
        return np.minimum(jumps, 1)


class DriftSelector:
    """Chooses the model of drift that would have predicted the recent evidence best.

    Each candidate is a cheap shadow of the filter, with scalar variances along each axis. It stores only
    how it differs from the filter, so that the approximation cancels between the two.
    """

    def __init__(self, gates: int, params: int) -> None:
        self._gates = slice(None, None, -(-gates * params // _SAMPLED_CONTROLS))
        shape = (len(range(gates)[self._gates]), len(_MODELS), params)
        self._mean = np.zeros((2, *shape))  # of b and of its velocity
        self._variance = np.zeros((3, *shape))  # of b, between the two, and of the velocity
        self._fit = np.zeros(len(_MODELS))
        self._best = 0

    def suspect(self, rate: float) -> None:
        """The level crept up as if the setpoint gained this variance in each shot: lean toward that walk."""
        self._fit[1 + np.abs(np.log(_WALKS / rate)).argmin()] = self._fit.max() + K["pen"] + 2

    def update(self, evidence: Evidence, axes: Axes, shots: float) -> tuple[float, float]:
        """The variances that the setpoint and its velocity gain in `shots` shots, under the best model."""
        axes = Axes(*(part[self._gates] for part in axes))
        score = axes.along(evidence.score[self._gates])[:, None]
        information = axes.diagonal(evidence.information[self._gates])[:, None]
        own = np.array([axes.diagonal(block[self._gates])[:, None] for block in evidence.prior])
        ahead = self._mean[0] @ axes.vectors.mT
        self._fit *= np.exp(-shots / K["mem"])
        self._fit += np.einsum("gmi,gmi->m", ahead, score - information * ahead / 2)

        theirs = own + self._variance
        theirs[[0, 2]] = np.maximum(theirs[[0, 2]], 0)
        scale = 1 / np.maximum(1 + information * (theirs[0] - own[0]), 0.05)
        self._mean += (theirs[:2] * scale * (score - information * ahead) - own[:2] * score) @ axes.vectors
        self._variance = _observed(theirs, scale * information) - _observed(own, information)

        fade, squared = np.exp(-shots / VELOCITY_MEMORY), axes.squared[:, None]
        self._mean[0] += shots * self._mean[1]
        self._mean[1] *= fade
        bb, bv, vv = self._variance
        bb += shots * (2 * bv + shots * vv + _MODELS[:, :1] * squared)
        bv[:] = fade * (bv + shots * vv)
        vv[:] = fade**2 * vv + shots * _MODELS[:, 1:] * squared

        # A still device is the default, and a change of model needs some evidence too.
        models = np.arange(len(_MODELS))
        self._best = int((self._fit + K["pen"] * (models == 0) + (models == self._best)).argmax())
        # The filter takes this model's drift, and catches up with the uncertainty that it has built.
        position, velocity = (max(part[:, self._best].sum() / squared.sum(), 0.0) for part in (bb, vv))
        bb -= position * squared
        vv -= velocity * squared
        return position, velocity


def _observed(variance: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The three variances of a scalar Kalman filter after it observes b."""
    return variance - information * variance[[0, 0, 1]] * variance[[0, 1, 1]]
