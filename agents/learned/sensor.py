"""What the policy is told of a `Problem`: how to share the detectors' values among the gates."""

from typing import NamedTuple

import numpy as np

from selfcal_gym import Problem
from selfcal_gym.arrays import Array, Matrix
from selfcal_gym.gates.slopes import Slopes

_DRAWS = 256  # that estimate the diagonal of an inverse, to 9%, in time linear in gates
_BATCH = 32  # of them at once


class Sensor(NamedTuple):
    """None of it depends on the scale of the incidence. Columns have a last axis of length 1."""

    shares: Matrix  # `shares @ values` is `Slopes.shares`: (groups, columns) -> (gates, columns)
    gains: Array  # (gates, 1): how much of a gate's own error its share recovers; 0 if no detector sees it
    prices: Array  # (gates, 1): how much its error adds to the level, the mean value of all detectors
    portions: Array  # (groups,): of the detectors in each group
    quiet: (
        Array  # the variance of a share, over its gain, if the level has unit variance from shot noise alone
    )

    def mean(self, of_gates: Array) -> Array:
        """Weighted by how well each gate is seen: (gates, devices) -> (devices,)."""
        return (self.gains[:, 0] / self.gains.sum()) @ of_gates


class _Shares(Slopes):
    __matmul__ = Slopes.shares


def make_sensor(problem: Problem) -> Sensor:
    slopes = _Shares(problem)
    rng = np.random.default_rng(0)
    weights = slopes.weights
    portions = np.bincount(problem.detector_group) / problem.num_detectors

    def normal(size: int) -> np.ndarray:
        return rng.standard_normal((size, _BATCH))

    gains = np.zeros((problem.num_gates, 1))
    for _ in range(_DRAWS // _BATCH):
        values = weights @ normal(problem.num_gates) + np.sqrt(slopes.noise) * normal(len(portions))
        gains += ((slopes @ values) ** 2).sum(axis=1, keepdims=True) / _DRAWS
    shot_noise = (slopes @ (normal(len(portions)) / np.sqrt(portions)[:, None]))[slopes.seen]
    quiet = (shot_noise**2 / gains[slopes.seen]).mean()
    return Sensor(slopes, gains, (portions @ weights)[:, None], portions, quiet)
