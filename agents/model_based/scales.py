"""The first windows: measure how curved the device is, and how far it has drifted."""

import numpy as np
from scipy import sparse

# Multiples of one random probe. The zeros show the rise that curvature causes; the repeat separates
# the gradient's effect from shot noise.
PATTERN = np.array([0, 1, -1, -1, 1, 0])

_MAX_BATCHES = 20
_UNSEEN = 5e-3  # a setpoint whose variance is surely below this, and may be 0, counts as still
STILL = 1e-4  # the variance that is then left to it


class Scales:
    """Pools batches in `PATTERN` until the curvature stands out from the noise.

    Attributes:
        batches: the arguments of each `add`.
        curvature: the typical diagonal entry of a gate's H.
        variance: of the setpoint about the control.
    """

    def __init__(self, weights: sparse.csr_array) -> None:
        self._weights = weights
        self.batches: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.curvature = self.variance = 0.0

    def add(self, offsets: np.ndarray, values: np.ndarray, noise: np.ndarray) -> bool:
        """Take a batch, shaped as for `Belief.observe`, and return whether the scales are known."""
        self.batches.append((offsets, values, noise))
        offsets, values, noise = (np.array(part) for part in zip(*self.batches, strict=True))
        count, noise = len(values), noise.mean(axis=0)
        square = (offsets[:, :, PATTERN != 0] ** 2).sum(axis=3).mean(axis=(0, 2))

        rise = (values[..., PATTERN != 0].mean(axis=2) - values[..., PATTERN == 0].mean(axis=2)).mean(axis=0)
        curvature, error = fit(self._weights @ square / 2, rise, 0.75 * noise / count)
        if curvature < 5 * error and count < _MAX_BATCHES:
            return False
        self.curvature = max(curvature, error)

        product = ((values[..., 1] - values[..., 2]) * (values[..., 4] - values[..., 3])).mean(axis=0) / 4
        unit = self._weights.power(2) @ square * 2 * self.curvature**2
        variance, error = fit(unit, product, noise**2 / 4 / count)
        # Drift cannot account for more than the whole of the rates.
        slope = self._weights @ np.full(len(square), offsets.shape[3] * self.curvature / 2)
        level, level_error = fit(slope, values[..., PATTERN == 0].mean(axis=(0, 2)), noise / 2 / count)
        most = min(max(variance, 0) + 2 * error, level + 2 * level_error)
        if variance > max(5 * error, STILL):
            self.variance = min(variance, most)
        elif most < _UNSEEN:
            self.variance = STILL
        elif count < _MAX_BATCHES:
            return False
        else:
            self.variance = most
        return True


def fit(x: np.ndarray, y: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
    """The slope of y against x by weighted least squares, and its standard error."""
    precision = (x * x / variance).sum()
    return float((x * y / variance).sum() / precision), float(precision**-0.5)
