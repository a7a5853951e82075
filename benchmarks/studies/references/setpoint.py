"""A Kalman filter on the setpoint, which knows the device's response and the law of its drift."""

import networkx
import numpy as np
from scipy import linalg, sparse

from selfcal_gym import drift
from selfcal_gym.circuits.device import CircuitDevice

from .readout import Readout

_STEP = 1e-3  # of a finite difference
_DRAWS = 16  # that measure the filter's doubt


class SetpointFilter:
    """The setpoint is `sources @ mixes`, and the filter keeps one full precision matrix over the sources.

    It learns from pairs of opposite probes, whose difference is linear in the setpoint and free of floors.

    Args:
        device: whose `gate_errors` and `drift` it is told. Under `Common` it is also told the sources' mixes.
        moving: the numbers of the controls that the drift moves.
        time: for a `Pink` drift, the correlation time of the walk that stands in for it.
    """

    def __init__(
        self, device: CircuitDevice, moving: np.ndarray, time: float | None, rng: np.random.Generator
    ) -> None:
        self._errors = device.gate_errors
        assert isinstance(device.drift, drift.Common | drift.Jumps | drift.Pink | drift.Walk)
        self._law = device.drift
        self._clock = -1.0
        self._rng = rng
        self._time = time or getattr(self._law, "time", np.inf)
        self._mixes = sparse.eye_array(device.problem.num_controls, format="csr")[moving]
        if isinstance(self._law, drift.Common):
            # The setpoints of another time span the same sources, and show nothing of this one's.
            later = (
                device.setpoints_at([100 * self._time * step for step in range(1, 200)]) / self._law.amplitude
            )
            _, sizes, axes = np.linalg.svd(later / np.sqrt(len(later)), full_matrices=False)
            self._mixes = sparse.csr_array((sizes[:, None] * axes)[: self._law.sources])
        self._mean = np.zeros(self._mixes.shape[0])
        self._precision = np.zeros(0)
        self._group_sources()

    @property
    def control(self) -> np.ndarray:
        return self._mean @ self._mixes

    @property
    def doubt(self) -> float:
        """The mean variance of a source, over the drift's squared amplitude."""
        return float(np.mean(self._errors_of_sources(_DRAWS) ** 2)) / self._law.amplitude**2

    def draw(self, count: int) -> np.ndarray:
        """Offsets as large as the filter's own errors: (count, controls)."""
        return self._errors_of_sources(count) @ self._mixes

    def excess(self, offsets: np.ndarray) -> np.ndarray:
        """Of each term, (rows, terms), at these offsets from the setpoint."""
        return self._errors(offsets, np.zeros(len(self._errors.spread)))

    def advance(self, clock: float) -> None:
        if isinstance(self._law, drift.Jumps):  # to a distance that is uniform from half the amplitude up
            kept = float(not any(self._clock < time <= clock for time in self._law.times))
            steady = 7 / 12
        else:
            kept = np.exp(-(clock - max(self._clock, 0)) / self._time)
            steady = 1
        self._clock = clock
        if kept < 1:
            covariance = (1 - kept**2) * steady * self._law.amplitude**2 * np.eye(len(self._mean))
            if kept and len(self._precision):
                covariance += kept**2 * linalg.inv(self._precision)
            self._mean = kept * self._mean
            self._hold(linalg.inv(covariance))

    def observe(self, readout: Readout, offsets: np.ndarray, differences: np.ndarray, shots: int) -> None:
        """The signals at `control + offset` less those at `control - offset` were `differences`."""
        slopes = [self._slopes(offset) for offset in offsets]
        uneven = readout.weights @ (self.excess(offsets) - self.excess(-offsets)).T
        weighted = shots / 2 * sparse.hstack(slopes, "csr")
        self._hold(
            self._precision + weighted @ np.vstack([(each @ readout.information).T for each in slopes])
        )
        pull = weighted @ readout.score(differences - uneven).T.ravel()
        self._mean = self._mean + linalg.cho_solve((self._root, False), pull)

    def _group_sources(self) -> None:
        """Sources that move no term in common share a finite difference."""
        start = 0.1 * self._rng.standard_normal(len(self._mean)) @ self._mixes
        changes = self.excess(start + _STEP * self._mixes.toarray()) - self.excess(start[None])
        self._moves = sparse.csr_array(np.abs(changes) > 1e-16, dtype=float)  # (sources, terms)
        colours = networkx.greedy_color(networkx.from_scipy_sparse_array(self._moves @ self._moves.T))
        self._group = np.array([colours[source] for source in range(len(self._mean))])
        self._steps = _STEP * np.equal.outer(np.unique(self._group), self._group) @ self._mixes

    def _slopes(self, offset: np.ndarray) -> sparse.csr_array:
        """(sources, terms): of the difference between the probes at `offset` and at minus that."""
        changes = self.excess(offset - self._steps) - self.excess(offset + self._steps)
        return sparse.csr_array(self._moves * changes[self._group] / _STEP)

    def _errors_of_sources(self, count: int) -> np.ndarray:
        if not len(self._precision):  # the setpoint has yet to leave 0
            return np.zeros((count, len(self._mean)))
        return linalg.solve_triangular(self._root, self._rng.standard_normal((len(self._mean), count))).T

    def _hold(self, precision: np.ndarray) -> None:
        self._precision = precision
        self._root = linalg.cholesky(precision)
