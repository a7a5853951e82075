"""A Kalman filter on the setpoint, which knows the device's response and the law of its drift."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from selfcal_gym import drift

from .readout import Readout

_STEP = 1e-3  # of a finite difference


class SetpointFilter:
    """The setpoint is `sources @ mixes`, and the filter keeps one full covariance over the sources.

    It learns from pairs of opposite probes, whose difference is linear in the setpoint and free of floors.

    Args:
        device: whose `gate_errors` and `drift` it is told. Under `Common` it is also told the sources' mixes.
        moving: the numbers of the controls that the drift moves.
        time: for a `Pink` drift, the correlation time of the walk that stands in for it.
    """

    def __init__(self, device: Any, moving: np.ndarray, time: float | None) -> None:
        self._errors, self._law, self._clock = device.gate_errors, device.drift, -1.0
        self._time = time or getattr(self._law, "time", np.inf)
        self._mixes = np.eye(device.problem.num_controls)[moving]
        if isinstance(self._law, drift.Common):
            # The setpoints of another time span the same sources, and show nothing of this one's.
            later = device.setpoints_at(100 * self._time * np.arange(1, 200)) / self._law.amplitude
            _, sizes, axes = np.linalg.svd(later / np.sqrt(len(later)), full_matrices=False)
            self._mixes = (sizes[:, None] * axes)[: self._law.sources]
        self._mean, self._root = np.zeros(len(self._mixes)), np.zeros((len(self._mixes),) * 2)
        self._covariance = self._root

    @property
    def control(self) -> np.ndarray:
        return self._mean @ self._mixes

    @property
    def doubt(self) -> float:
        """The mean variance of a source, over the drift's squared amplitude."""
        return float(self._covariance.diagonal().mean()) / self._law.amplitude**2

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Offsets as large as the filter's own errors: (count, controls)."""
        return rng.standard_normal((count, len(self._mean))) @ self._root @ self._mixes

    def excess(self, offsets: np.ndarray) -> np.ndarray:
        """Of each term, (rows, terms), at these offsets from the setpoint."""
        return self._errors(offsets, np.zeros(len(self._errors.spread)))

    def advance(self, clock: float) -> None:
        if isinstance(self._law, drift.Jumps):  # to a distance that is uniform from half the amplitude up
            kept, steady = float(not any(self._clock < time <= clock for time in self._law.times)), 7 / 12
        else:
            kept, steady = np.exp(-(clock - max(self._clock, 0)) / self._time), 1
        self._clock = clock
        if kept < 1:
            gained = (1 - kept**2) * steady * self._law.amplitude**2 * np.eye(len(self._mean))
            self._mean = kept * self._mean
            self._hold(kept**2 * self._covariance + gained)

    def observe(self, readout: Readout, offsets: np.ndarray, differences: np.ndarray, shots: int) -> None:
        """The signals at `control + offset` less those at `control - offset` were `differences`."""
        precision, pull = linalg.inv(self._covariance), np.zeros(len(self._mean))
        for offset, difference in zip(offsets, differences.T, strict=True):
            steps = _STEP * self._mixes
            slopes = sparse.csr_array((self.excess(offset - steps) - self.excess(offset + steps)) / _STEP)
            uneven = readout.weights @ np.subtract(*self.excess(np.array([offset, -offset])))
            precision += shots / 2 * slopes @ (slopes @ readout.information).T
            pull += shots / 2 * slopes @ readout.score(difference - uneven)
        self._hold(linalg.inv(precision))
        self._mean = self._mean + self._covariance @ pull

    def _hold(self, covariance: np.ndarray) -> None:
        self._covariance, self._root = covariance, linalg.cholesky(covariance)
