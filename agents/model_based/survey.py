"""Test a suspected move by the gradients that it causes, which no floor can fake."""

import numpy as np
from scipy import sparse

from .readings import Reader, Reading

# Multiples of one random probe. The zeros show the rise that curvature causes. Each window has a twin at
# the other end, which tells a lasting gradient from noise, from a burst, and from drift too fast to follow.
PATTERN = np.array([0, 1, -1, -1, 1, 0])

_SIZES = np.geomspace(4, 1 / 64, 17)  # the candidates, as multiples of the suspected move
_SUSPECTED = _SIZES > 0.45  # those that would bear the suspicion out
_CONFIRMED, _REFUTED = 4.0, 1.5  # log odds
_RESOLVED = 5.0  # standard errors at which a signal counts as measured
_MAX_BATCHES = 10
_EVENTS = 20  # that a detector should expect in a window, unless more are needed


class Survey:
    """Pools batches in `PATTERN` until they confirm or refute a move.

    Args:
        gates: (gates,), which ones are probed.

    Attributes:
        batches: the offsets and the reading of each `add`.
        rise, precision: the sums whose ratio is the least-squares curvature.
        last: whether it must decide without another batch.
    """

    def __init__(self, reader: Reader, gates: np.ndarray, radius: float, shots: int) -> None:
        self._reader, self.gates, self.radius, self.shots = reader, gates, radius, shots
        self.batches: list[tuple[np.ndarray, Reading]] = []
        self.rise = self.precision = 0.0
        self.last = False
        self._odd: list[np.ndarray] = []

    def add(self, offsets: np.ndarray, reading: Reading, predicted: np.ndarray | float = 0.0) -> None:
        """Take a batch at `offsets`, (gates, windows, P), and the values that the filter predicted."""
        levels = self._reader.level(reading.values)
        values, noise = reading = self._reader.without_bursts(reading, levels - levels[::-1])
        self.batches.append((offsets, reading))
        self.last = len(self.batches) >= _MAX_BATCHES
        square = ((offsets[:, 1] - offsets[:, 2]) ** 2).sum(axis=1) / 4
        slope, rise = self._reader.weights @ square / 2, values @ np.where(PATTERN, 1 / 4, -1 / 2)
        self.rise += (slope * rise / (0.75 * noise)).sum()
        self.precision += (slope**2 / (0.75 * noise)).sum()

        surprise = (values - predicted) / np.sqrt(noise)[:, None]
        first, second = surprise[:, 1] - surprise[:, 2], surprise[:, 4] - surprise[:, 3]
        reach = 4 * _reach(self._reader.squared, square) / noise
        self._odd.append(np.array([(first + second) ** 2 / 4, (first - second) ** 2 / 4, reach]))

    @property
    def resolved(self) -> bool:
        """Whether the curvature stands out from the noise."""
        return bool(self.rise > _RESOLVED * np.sqrt(self.precision))

    def curvature(self) -> float | None:
        """The mean diagonal entry of H, once it stands out from the noise or time is up."""
        if self.resolved or self.last:
            return float(max(self.rise, np.sqrt(self.precision)) / self.precision)
        return None

    def verdict(
        self, curvature: float, believed: float, suspected: float, prior: float = 0.0
    ) -> tuple[bool, float] | None:
        """Whether the setpoint has moved, and the variance of the move; None while that is open.

        `believed` is the variance that the filter already allows for, and `suspected` the further one.
        `prior` is the log odds in its favour.
        """
        lasting, passing, reach = np.hstack(self._odd)
        lasting, passing, reach = (part[reach > 0] for part in (lasting, passing, reach))
        # The twins' differences measure the noise, and the nominal noise counts as six of them.
        noise = max((passing.sum() + 6) / (len(passing) + 6), 1)
        sizes = suspected * np.append(_SIZES, 0)
        variance = noise + np.outer(believed + sizes, reach * curvature**2)
        # With many groups this is half the log likelihood: the noise is measured no better than the signal.
        fit = -(lasting / variance + np.log(variance)).sum(axis=1) / (4 - 12 / (len(passing) + 6))
        fit[:-1] += prior * _SUSPECTED
        odds = np.exp(fit - fit.max())
        confirmed = fit.max() - fit[-1] > _CONFIRMED
        refuted = fit.max() - fit[:-1][_SUSPECTED].max() > _REFUTED
        if confirmed or refuted or self.last:
            moved = confirmed or (not refuted and fit.max() - fit[-1] > _REFUTED)
            return bool(moved), float(odds @ sizes / odds.sum())
        return None


def short_window(level: float, shots: int) -> int:
    """Wide probes in few shots show the curvature at least cost: the shots for that, `shots` at most."""
    return int(np.clip(2 * _EVENTS / max(level, 1e-300), 1, shots))


def shots_to_resolve(
    squared: sparse.csr_array, square: np.ndarray, noise: np.ndarray, curvature: float, variance: float
) -> float:
    """For each window, so that probes of squared length `square`, (gates,), show a move of `variance`.

    `noise`, (groups,), is the variance of a value from one shot.
    """
    signal = 4 * _reach(squared, square) * curvature**2 * variance / noise
    return _RESOLVED / max(float(np.linalg.norm(signal)) / 2, 1e-300)


def _reach(squared: sparse.csr_array, square: np.ndarray) -> np.ndarray:
    """The variance of each group's slope along the probe, at unit curvature and unit move."""
    return 2 * squared @ square  # the diagonal of H^2 is about twice the square of H's
