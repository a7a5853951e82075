"""Follow a setpoint whose law of motion is unknown: interacting Kalman filters, one for each law."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

_SWING = 0.05  # the variance of a setpoint that turns
_FASTEST = 0.3  # radians in an update; a faster turn cannot be followed
_TINY = 1e-30  # a floor under a divisor, in single precision


class Laws(NamedTuple):
    """How a setpoint may move, beside staying still. Variances are in squares of half the box.

    Attributes:
        jumps: it moves once, by this variance.
        walks: it gains this variance in each shot.
        turns: its velocity walks, and turns by about this angle in each shot. Each gives two laws, of which
            the second also swings back toward 0.
    """

    jumps: tuple[float, ...] = ()
    walks: tuple[float, ...] = ()
    turns: tuple[float, ...] = ()


class Evidence(NamedTuple):
    """A batch's log likelihood of a shift e of each axis from the mean is `score e - information e^2 / 2`.

    Attributes:
        scatter: the sum of its pairs' squared scores, which is what noise alone would give `score` squared.
    """

    score: np.ndarray
    information: np.ndarray
    scatter: np.ndarray

    def after(self, shift: np.ndarray) -> "Evidence":
        """The same, about a mean that has moved by `shift`."""
        return self._replace(score=self.score - self.information * shift)


class Tracker:
    """Each law has a scalar Kalman filter for each axis, and a weight by how well it has predicted.

    No law is ever ruled out: in each update it takes over the mixture's belief, with a small weight. So when
    the leading law's predictions fail, another leads within a few updates.

    Args:
        shape: (gates, axes).
        box: the square of half the controls' range.
        start, switch: the chance that a given law takes over at the start, and in each update.

    Attributes:
        mean, variance: of the mixture, in that shape.
    """

    mean: np.ndarray
    variance: np.ndarray

    def __init__(self, shape: tuple[int, int], laws: Laws, box: float, start: float, switch: float) -> None:
        self._box = box
        self._chance = switch
        # The laws are in the order: still, jumps, walks, turns.
        self._jumping = slice(1 + len(laws.jumps))
        self._walking = slice(self._jumping.stop, self._jumping.stop + len(laws.walks))
        self._turning = slice(self._walking.stop, None)
        self._jumps = _column([0, *laws.jumps]) * box
        self._walks = _column(laws.walks)
        self._turns = _column(laws.turns * 2)
        self._swings = _column([0] * len(laws.turns) + [1] * len(laws.turns))

        self._weights = np.zeros(self._walking.stop + len(self._turns))
        self._weights[0] = 1
        # x is the setpoint and v its velocity; the rest are covariances. Single precision halves the time.
        self._x, self._xx = np.zeros((2, len(self._weights), *shape), np.float32)
        self._v, self._xv, self._vv = np.zeros((3, len(self._turns), *shape), np.float32)
        self._switch(start)
        self._mix()

    @property
    def still(self) -> float:
        """The chance that the setpoint does not move now, though it may have jumped."""
        return float(self._weights[self._jumping].sum())

    def learn(self, evidence: Evidence, doubt: np.ndarray | float) -> None:
        """Weigh the laws, and correct each filter.

        Args:
            doubt: the relative variance of the curvature. No correction goes more than `1 / (1 + doubt)` of
                the way, since it would overshoot on a stiffer axis.
        """
        score, information, scatter = (part.astype(np.float32) for part in evidence)
        ahead = self._x - self.mean
        surprise = score - information * ahead
        claimed = information * self._xx

        # The Gaussian log likelihood has a term for the mean, and one for the variance.
        foreseen = self._votes(ahead * (score + surprise))
        shown = (surprise**2 + (information - scatter)) / (information + _TINY)
        allowed = self._votes(shown * claimed / (1 + claimed) - np.log1p(claimed))
        # One batch can refute a law, but it must foresee a second to be believed.
        fits = foreseen + np.minimum(allowed, np.arcsinh(allowed))
        self._weights = softmax(np.log(self._weights) + fits)

        damping = 1 / (1 + (1 + np.float32(doubt)) * claimed)
        surprise *= damping
        kept = 1 - claimed * damping
        turning = self._turning
        self._x += self._xx * surprise
        self._v += self._xv * surprise[turning]
        self._vv -= self._xv**2 * information * damping[turning]
        self._xv *= kept[turning]
        self._xx *= kept

    def wait(self, shots: float, pace: np.ndarray | float = 1.0) -> None:
        """Let time pass. A walk is `pace` times as fast along each axis."""
        self._switch(self._chance)
        gained = self._walks * np.float32(shots * pace * self._box)
        lost = _forgotten(gained, self.mean**2 + self.variance)
        self._x[self._walking] *= 1 - lost
        self._xx[self._walking] = np.minimum(self._xx[self._walking] + gained, self._box)
        if len(self._turns):
            self._coast(shots)
        self._mix()

    def limit(self, prices: np.ndarray, most: float) -> None:
        """No law may expect an excess over `most`, where a unit variance along each axis adds `prices`."""
        expected = np.einsum("mgp,gp->m", self._xx, (prices / most).astype(np.float32))
        for law in np.flatnonzero(expected > 1):
            self._xx[law] /= expected[law]
            if law >= self._turning.start:
                self._xv[law - self._turning.start] /= expected[law]
                self._vv[law - self._turning.start] /= expected[law]

    def unsettle(self, variances: np.ndarray) -> None:
        """Under every law, each gate's setpoint has jumped by this variance: (gates,)."""
        self._xx += variances[:, None]
        self._mix()

    def shift(self, move: np.ndarray) -> None:
        """Add `move` to the setpoint under every law."""
        move = move.astype(np.float32)
        self._x += move
        self.mean = self.mean + move

    def turn(self, axes: np.ndarray) -> None:
        """Take new axes, (gates, axes, old axes). Each keeps the variance of the old one in its place."""
        for vectors in (self._x, self._v):
            vectors[:] = (vectors.swapaxes(0, 1) @ axes.mT.astype(np.float32)).swapaxes(0, 1)
        self._mix()

    def _votes(self, doubled_fits: np.ndarray) -> np.ndarray:
        """Each law's log likelihood over the mixture's, from twice that of each axis."""
        fits = np.einsum("mgp->mg", doubled_fits) / 2
        fits -= self._mixed(fits)
        # One gate whose curvature is far off must not outvote the rest.
        return np.arcsinh(fits).sum(axis=1) if fits.shape[1] > 1 else fits[:, 0]

    def _switch(self, chance: float) -> None:
        share = _column(chance / (self._weights + chance))
        mean = self._mixed(self._x)
        lost = _forgotten(self._jumps, mean**2)

        for part in (self._x, self._xx):
            part += share * (self._mixed(part) - part)
        for part in (self._v, self._xv, self._vv):
            part += share[self._turning] * (self._mixed(part, self._turning) - part)
        self._x[self._jumping] -= share[self._jumping] * lost * mean
        self._xx[self._jumping] += share[self._jumping] * (self._jumps - lost**2 * np.mean(mean**2))
        self._weights = (self._weights + chance) / (1 + chance * len(self._weights))

    def _coast(self, shots: float) -> None:
        x = self._x[self._turning]
        xx = self._xx[self._turning]
        # In a motion that swings, the stiffness is the mean square of the velocity over that of the place.
        stiffness = self._swings * _mean_square(self._v, self._vv) / (_mean_square(x, xx) + _TINY)
        pull = np.minimum(stiffness * shots, 0.25 / shots)
        self._v -= pull * x
        self._vv += pull * (pull * xx - 2 * self._xv)
        self._xv -= pull * xx

        self._vv += _SWING * self._box * np.minimum(self._turns, _FASTEST / shots) ** 3 * shots
        x += shots * self._v
        xx += shots * (2 * self._xv + shots * self._vv)
        self._xv += shots * self._vv

    def _mix(self) -> None:
        self.mean = self._mixed(self._x)
        spread = self._mixed(self._xx) + self._mixed((self._x - self.mean) ** 2)
        self.variance = spread.clip(0, self._box).astype(float)

    def _mixed(self, values: np.ndarray, laws: slice = slice(None)) -> np.ndarray:
        weights = self._weights[laws].round(15).astype(np.float32)  # smaller ones are slow to multiply
        return np.einsum("m,m...->...", weights, values)


def _forgotten(variances: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The share of a setpoint of these squares that such moves erase, if it is to stray no further."""
    return np.minimum(variances / (2 * np.mean(squares) + _TINY), 1)


def _column(values: object) -> np.ndarray:
    return np.array(values, np.float32)[:, None, None]


def _mean_square(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of each law, but for a common factor."""
    return _column(np.einsum("mgp,mgp->m", means, means) + np.einsum("mgp->m", variances))
