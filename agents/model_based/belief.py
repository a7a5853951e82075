"""What the agent believes of each gate's quadratic, and how a batch of opposite probes corrects that."""

import numpy as np

from selfcal_gym.arrays import TINY

from .curvature import Curvature
from .patterns import Patterns
from .sensor import Noise, Reading
from .tracker import Evidence, Laws, Tracker

_JUMPS = tuple(np.geomspace(1e-3, 0.3, 7).tolist())
_WALKS = tuple(np.geomspace(3e-11, 3e-6, 11).tolist())
_TURNS = tuple(np.geomspace(3e-8, 3e-5, 10).tolist())

_SWITCH = 0.01  # a law's chance in an update, over its chance at the start
_PATTERN_SWITCH = 1e-5
_DOUBT = 1.5  # on the curvature's, since slopes point along the stiff axes
_PATTERN_DOUBT = 6.0  # patterns are made of steps, so they lie further along those
_MOST = 1.3  # the excess that a law may expect, over the level


class Belief:
    """A pair's sum shows the curvature, and its difference the setpoint.

    Two trackers read the differences in turn. The first follows the patterns in which many controls have
    moved, and hands its moves to the second, which follows each control.

    Args:
        smooth: (gates, P), which controls have a quadratic. The others are ignored.
        box: the square of half the controls' range.
        prices: (gates,), the rise of the level per unit of error.

    Attributes:
        peak: the largest stake that the setpoint has had.
    """

    def __init__(self, smooth: np.ndarray, box: float, prices: np.ndarray) -> None:
        self._smooth = smooth
        self._box = box
        self._prices = prices
        self.curvature = Curvature(smooth)
        self._sums = Noise(len(smooth))
        self._differences = Noise(len(smooth))
        self.forget()

    def forget(self) -> None:
        """The setpoint is taken for 0 again."""
        start = 1 / self._smooth.size  # few controls give little evidence, so less is asked of them
        laws = Laws(_JUMPS, _WALKS, _TURNS)
        self._of_controls = Tracker(self._smooth.shape, laws, self._box, start, _SWITCH * start)
        self._patterns = Patterns(self._smooth.size)
        shape = (1, len(self._patterns.shapes))
        self._of_patterns = Tracker(shape, Laws(walks=_WALKS), self._box, _PATTERN_SWITCH, _PATTERN_SWITCH)
        self.setpoint = np.zeros(self._smooth.size)
        self.peak = 0.0

    @property
    def variance(self) -> np.ndarray:
        """Of the setpoint, along the axes: (gates, P)."""
        return self._of_controls.variance

    @property
    def still(self) -> float:
        """The chance that the device does not move now, though it may have jumped."""
        return self._of_controls.still

    def price(self, squares: np.ndarray | float) -> float:
        """The rise of the level from these squared offsets along the axes, (gates, P)."""
        return float(self._prices @ (self.curvature.values * squares).sum(axis=1)) / 2

    def credible(self, level: float) -> float:
        """The share of its variance that this level has room for."""
        return min(level / (self.price(self.variance) + TINY), 1)

    def errors(self, offsets: np.ndarray) -> np.ndarray:
        """What these offsets, (any, controls), add to each gate at its setpoint: (gates, any)."""
        return self.curvature.errors(self._along(offsets))

    def stake(self, control: np.ndarray) -> float:
        """What it would add to the level if the setpoint were 0."""
        return float(self._prices @ self.errors(control[None])[:, 0])

    def read(self, probes: np.ndarray, reading: Reading) -> Evidence:
        """Learn the curvature from a batch of opposite pairs, and return what they say of the setpoint."""
        offsets, first, second = self._misses(probes, reading)
        sums = (first + second) / 2
        sums -= sums.mean(axis=1, keepdims=True)  # which removes the floors
        axes = self.curvature.learn(offsets, *self._sums.weigh(sums, reading))
        if axes is not None:
            self._of_controls.turn(axes)
            offsets, first, second = self._misses(probes, reading)

        misses, precision = self._differences.weigh((second - first) / 2, reading)
        slopes = self.curvature.values[:, None] * offsets
        scores = slopes * (precision * misses)[..., None]
        information = slopes**2 * precision[..., None]
        return Evidence(scores.sum(axis=1), information.sum(axis=1), (scores**2).sum(axis=1))

    def excess_shown(self, evidence: Evidence) -> float:
        """The least excess, by three standard errors, that gives such slopes at the believed curvature."""
        weight = float((evidence.information**2).sum()) + TINY
        variance = float((evidence.score**2 - evidence.scatter).sum()) / weight
        return self.price(variance - 3 * np.sqrt(2 / weight))

    def learn(self, evidence: Evidence, level: float, elapsed: int) -> None:
        """Correct the setpoint, and look `elapsed` shots ahead."""
        prices = self._prices[:, None] * self.curvature.values / 2
        shapes = self._along(self._patterns.shapes)
        squares = shapes**2

        parts = zip((shapes, squares, squares), evidence, strict=True)
        self._of_patterns.limit(_summed(squares, prices), _MOST * level)
        self._of_patterns.learn(Evidence(*(_summed(*part) for part in parts)), _PATTERN_DOUBT)
        self._of_patterns.wait(elapsed, self._patterns.pace)
        sizes = self._of_patterns.mean
        self._of_patterns.shift(-sizes)

        move = sizes[0] @ shapes
        self._of_controls.shift(move)
        self._of_controls.limit(prices, _MOST * level)
        self._of_controls.learn(evidence.after(move), _DOUBT * self.curvature.doubt)
        self._of_controls.wait(elapsed)

        self.setpoint = self.curvature.controls(self._of_controls.mean[:, None])[0] * self._smooth.ravel()
        self.peak = max(self.peak, self.price(self._of_controls.mean**2))
        self._of_patterns.turn(self._patterns.remember(self.setpoint)[None])

    def unsettle(self, variances: np.ndarray) -> None:
        """Each gate's setpoint has jumped by this variance: (gates,)."""
        self._of_controls.unsettle(variances)

    def _misses(self, probes: np.ndarray, reading: Reading) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair's offset, (gates, pairs, P), and what its two windows read over the prediction."""
        away = self._along(probes - self.setpoint)
        misses = reading.values - reading.mixing @ self.curvature.errors(away)
        return (away[:, ::2] - away[:, 1::2]) / 2, misses[:, ::2], misses[:, 1::2]

    def _along(self, controls: np.ndarray) -> np.ndarray:
        return self.curvature.along(controls * self._smooth.ravel())


def _summed(shapes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over the controls, with each of these shapes, (gates, patterns, P), for weights: (1, patterns)."""
    return np.einsum("grp,gp->r", shapes, values)[None]
