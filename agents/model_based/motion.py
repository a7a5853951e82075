"""Infer how fast the device drifts, from how well each model of drift predicts the evidence."""

import numpy as np

from .belief import Axes, Evidence

# A candidate is named by the variance to which its drift can be tracked, over the square of half the box.
_WALKS, _TURNS = np.geomspace(2e-4, 0.025, 13), np.geomspace(4e-4, 0.02, 12)
_SAMPLED_CONTROLS = 800  # enough to choose among them, at a cost that does not grow with the code
_GRUDGE = 60  # the log odds by which a candidate can fall behind, so that it can soon come back
_HEDGE = 0.4  # steps of `_WALKS` by which the filter errs toward a faster walk, since lag costs more
_CATCH_UP = 4  # how many times faster than it shrinks the filter's variance may grow
_PACE = 0.04  # the least share by which it is taken to shrink in an update
_STILL_PRIOR, _CREEP_PRIOR = 2, 8  # log odds


class DriftSelector:
    """Chooses the model of drift that would have predicted the recent evidence best.

    Each candidate is a cheap shadow of the filter, with scalar variances along each axis. It stores only
    how it differs from the filter, so that the approximation cancels between the two.

    Args:
        information: on a typical setpoint, from one shot at a probe of unit length.
        box: the square of half the controls' range.
    """

    def __init__(self, gates: int, params: int, information: float, box: float) -> None:
        # The steady states of a scalar filter whose probes have half its variance. A row holds the
        # variance that the setpoint and its velocity gain in a shot.
        self._walks = information * (box * _WALKS) ** 3 / 2
        turns = information**3 * (box * _TURNS) ** 7 / 32
        self._models = np.array(
            [(0, 0), *((walk, 0) for walk in self._walks), *((0, turn) for turn in turns)]
        )
        self._gates = slice(None, None, -(-gates * params // _SAMPLED_CONTROLS))
        shape = (len(self._models), len(range(gates)[self._gates]), params)
        self._mean = np.zeros((2, *shape))  # of b and of its velocity
        self._variance = np.zeros((3, *shape))  # of b, between the two, and of the velocity
        self._fit = np.zeros(len(self._models))
        self._best = 0
        self._prior = _STILL_PRIOR * (np.arange(len(self._models)) == 0)

    @property
    def still(self) -> bool:
        """Whether the best model is the one without drift."""
        return self._best == 0

    @property
    def smooth(self) -> bool:
        """Whether the best model is a walk of the velocity."""
        return self._best > len(_WALKS)

    def suspect(self, rate: float) -> None:
        """The device moved as if the setpoint gained this variance in each shot: lean toward that walk."""
        self._prior = np.zeros(len(self._models))
        distance = np.log(self._walks / max(rate, 1e-300))
        self._prior[1 : 1 + len(_WALKS)] = _CREEP_PRIOR * np.exp(-(distance**2) / 4)
        self._fit[:] = np.maximum(self._fit - self._fit.max(), -2)
        # The filter has now allowed for the move, which the shadows must not count again.
        self._mean[0] = self._variance[:2] = 0

    def update(
        self,
        evidence: Evidence,
        axes: Axes,
        velocity: np.ndarray,
        shots: float,
        stiffness: float,
        memory: float,
        fade: float,
    ) -> tuple[float, float]:
        """The variances that the setpoint and its velocity gain in `shots` shots, under the best model."""
        axes = axes.of_blocks(self._gates)
        score = axes.along(evidence.score[self._gates])
        information = axes.diagonal(evidence.information[self._gates])
        own = axes.diagonal(evidence.prior[:, None, self._gates])
        ahead = _turned(self._mean[0], axes.vectors.mT)
        self._fit = np.maximum(memory * (self._fit - self._fit.max()), -_GRUDGE)
        self._fit += np.einsum("mgi,mgi->m", ahead, score - information * ahead / 2)

        theirs = own + self._variance
        np.maximum(theirs[::2], 0, out=theirs[::2])
        bound = np.sqrt(theirs[0] * theirs[2])  # a shadow with an impossible covariance would diverge
        np.minimum(np.maximum(theirs[1], -bound), bound, out=theirs[1])
        scale = 1 / np.maximum(1 + information * (theirs[0] - own[0]), 0.05)
        change = theirs[:2] * (scale * (score - information * ahead)) - own[:2] * score
        self._mean += _turned(change.reshape(-1, *score.shape), axes.vectors).reshape(change.shape)
        observed = _observed(own, information)
        self._variance = _observed(theirs, scale * information)
        self._variance -= observed

        squared = axes.squared
        pull = shots * stiffness
        # A candidate without velocity is known to have none, so its errors there need not add up.
        walks = slice(1 + len(_WALKS))
        self._mean[1, walks] = -velocity[self._gates]
        self._variance[1:, walks] = -observed[1:]
        (a, b), (c, d) = step = np.array([[1 - shots * pull, shots], [-fade * pull, fade]])
        squares = [[a * a, 2 * a * b, b * b], [a * c, a * d + b * c, b * d], [c * c, 2 * c * d, d * d]]
        self._mean = np.tensordot(step, self._mean, 1)
        self._variance = np.tensordot(squares, self._variance, 1)
        bb, _, vv = self._variance

        # A change of model needs some evidence.
        models = np.arange(len(self._models))
        self._best = int((self._fit + self._prior + (models == self._best)).argmax())
        # The filter takes this model's drift, and catches up with the uncertainty that it has built. It
        # does so by degrees, since a wild model can lead for a moment while the evidence is thin.
        blend = self._blend()
        gained = shots * self._models
        spreads = self._variance[::2].sum(axis=(2, 3)) / squared.sum() + gained.T
        position, turn = np.maximum(spreads @ blend, 0)
        unsure, pace = own[0].sum() / squared.sum(), max(float((own[0] * information).mean()), _PACE)
        position = min(position, _CATCH_UP * pace * unsure)
        turn = min(turn, _CATCH_UP * pace * unsure * (pace / shots) ** 2 * 2)
        bb += (gained[:, 0, None, None] - position) * squared
        vv += (gained[:, 1, None, None] - turn) * squared
        return position, turn

    def _blend(self) -> np.ndarray:
        """Weights on two neighbouring models, just above the top of the parabola through the best fits."""
        best, models = self._best, np.arange(len(self._models))
        if best == 0:
            return 1.0 * (models == 0)
        first, last = (1, len(_WALKS)) if not self.smooth else (len(_WALKS) + 1, models[-1])
        below, top, above = self._fit[np.clip([best - 1, best, best + 1], first, last)]
        shift = np.clip((above - below) / max(4 * top - 2 * below - 2 * above, 1), -0.5, 0.5)
        centre = np.clip(best + shift + _HEDGE * (not self.smooth), first, last)
        return np.maximum(1 - np.abs(models - centre), 0)


def _observed(variance: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The three variances of a scalar Kalman filter after it observes b."""
    bb, bv = variance[:2]
    gain, result = information * bb, variance.copy()
    result[:2] -= gain * variance[:2]
    result[2] -= information * bv * bv
    return result


def _turned(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """(models, gates, P) times each gate's matrix. Models come first, so that NumPy's loops are long."""
    result = np.empty(vectors.shape)
    np.matmul(vectors.swapaxes(0, 1), matrices, out=result.swapaxes(0, 1))
    return result
