"""Size the probes by the belief's doubt, and the batch by what a batch costs."""

import math

import numpy as np

from selfcal_gym import Problem

from .belief import Belief
from .guard import Guard
from .sensor import Sensor

_HORIZON = 1e5  # shots within which `boost` must pay for itself
_STILL = 2.5  # on `exploration` while the device is still, since what is learnt then lasts
_LEAST = 0.002  # the share of the level that probes always cost, so that learning never stops
_SUSPICION = 2.0  # they cost this times the square of the share by which the level has risen
_SHORTEST, _LONGEST = 0.25, 1.0  # a batch's shots, in latencies
_JITTER = 0.8  # latencies that are added at random, until the guard has proof
_FEWEST, _MOST = 3, 32  # pairs
_CONTROLS_A_SHOT = 250  # of one probe, that a core reads while a chip runs a shot; no probe is shorter
_CROSSTALK = 0.3  # the noise that a gate may get from its neighbours' slopes, over the shot noise
_UNEVEN = 0.3  # alternate pairs have this share more and less variance, which shows their cost
_SURVEYED = 12  # pairs in a survey


class Planner:
    """The arguments are the agent's settings. `windows` of `shots` make an update without a latency."""

    def __init__(
        self, problem: Problem, shots: int, windows: int, radius: float, exploration: float, boost: float
    ) -> None:
        self._latency = latency = problem.latency
        self._min_shots = 1
        self._briefest = min(problem.num_controls / _CONTROLS_A_SHOT, shots)
        self._fewest_shots = max(windows * shots, _SHORTEST * latency)
        self._radius = radius
        self._widest = (radius / 2) ** 2  # the variance of the probes, so that few are clipped
        self._exploration = exploration
        self._boost = boost

    def raise_min_shots(self, shots: int) -> None:
        self._min_shots = max(self._min_shots, shots)
        self._briefest = max(self._briefest, shots)

    @property
    def duration(self) -> float:
        """Of the shortest update, in shots."""
        return self._latency + self._fewest_shots

    def survey(self, number: int, controls: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Wide probes in few shots show the curvature at least cost: their offsets, and their shots."""
        shots = min(max(4, self._latency // 800) * 2**number, self._longest_survey)
        pairs = min(_SURVEYED, math.ceil(self._fewest_shots / self._min_shots))
        return self._radius * rng.normal(0, 0.8, (pairs, controls)).clip(-1, 1), max(shots, self._min_shots)

    def is_last_survey(self, shots: int) -> bool:
        return shots >= self._longest_survey

    def wish(
        self, belief: Belief, level: float, payoff: float, rise: float, suspects: np.ndarray
    ) -> np.ndarray:
        """The variance that the probes should have, on average over all time: (gates, P).

        Args:
            payoff: the fall of the level that the last probes' cost would buy again, per unit.
            rise: of the level, that may be drift.
            suspects: (gates,), the variance by which each may have jumped alone.
        """
        left = (payoff * _HORIZON) ** 2
        when_still = _STILL * self._exploration + self._boost * left / (1 + left)
        share = belief.still * when_still + (1 - belief.still) * self._exploration
        wish = share * belief.variance * belief.credible(level)

        least = max(_LEAST * level, _SUSPICION * rise**2 / level)
        wish = wish + max(least - belief.price(wish), 0) / belief.price(1.0)
        return np.maximum(wish, np.minimum(self._exploration * suspects, self._widest)[:, None])

    def sized(
        self, wish: np.ndarray, belief: Belief, guard: Guard, level: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """The variance of the probes and the batch's shots, which give as much of `wish` as is affordable.

        Probes pause during the latency, so they are wider than wished. If they cannot be, the batch grows.
        """
        cost = belief.price(wish)
        duty = min(cost, max(guard.affordable(self.duration), _LEAST * level)) / belief.price(self._widest)
        needed = self._latency * min(duty / (1 - duty), _LONGEST) if duty < 1 else _LONGEST * self._latency
        # A fast drift that keeps time with the updates looks slow, to the checks too.
        jitter = 0 if guard.is_proven else _JITTER * self._latency * rng.random()
        shots = max(needed, self._fewest_shots + jitter)

        duration = self._latency + shots
        granted = min(max(guard.affordable(duration), _LEAST * level) / cost, 1)
        return np.minimum(granted * wish * duration / shots, self._widest), shots

    def split(self, shots: float, sensor: Sensor, slopes: np.ndarray) -> tuple[int, int]:
        """The pairs, and the shots of a probe, if each gate's pair differs by the variance `slopes`.

        A pair tells each detector one number. When slopes are large, more pairs tell more than longer ones.
        """
        wished = math.ceil(sensor.crosstalk(slopes) * shots / _CROSSTALK)
        pairs = max(min(wished, _MOST, math.ceil(shots / self._min_shots / 2)), _FEWEST)
        return pairs, math.ceil(max(shots / (2 * pairs), self._briefest))

    def offsets(
        self, variance: np.ndarray, pairs: int, belief: Belief, rng: np.random.Generator
    ) -> np.ndarray:
        """Gaussian ones, of this variance along the axes: (pairs, controls)."""
        gates, params = variance.shape
        odd = np.arange(pairs) % 2
        widths = np.sqrt(1 + 2 * _UNEVEN * (odd - odd.mean()))
        draws = rng.standard_normal((gates, pairs, params)).clip(-2, 2) * widths[:, None]
        return belief.curvature.controls(draws * np.sqrt(variance)[:, None]).clip(-self._radius, self._radius)

    @property
    def _longest_survey(self) -> int:
        return math.ceil(self._fewest_shots / _SURVEYED)
