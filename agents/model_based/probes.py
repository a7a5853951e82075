"""The shape of an update's probes."""

import numpy as np
from scipy.linalg import helmert

from .belief import to_controls

WINDOWS = 6  # in an update
CONTRASTS = helmert(WINDOWS)  # orthonormal, and each sums to zero
AUDIT = np.array([1, -1, -1, 1, 1, -1])  # the audit's step in each window
_POOL = 1024  # turning a simplex anew for each gate and update would take a tenth of the time


class Simplices:
    """Regular simplices about 0, turned at random, with one corner for each window."""

    def __init__(self, rng: np.random.Generator, params: int) -> None:
        self._rng, sizes = rng, (len(CONTRASTS), params)
        frames = np.linalg.qr(rng.standard_normal((_POOL, max(sizes), min(sizes)))).Q
        self._frames = frames if sizes[0] >= sizes[1] else frames.mT * np.sqrt(sizes[1] / sizes[0])

    def draw(self, axes: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """One for each gate, (gates, windows, P).

        Args:
            axes: as `Axes.vectors`.
            radii: (gates, P), the root mean square offset along each.
        """
        frames = self._frames[self._rng.integers(_POOL, size=len(radii))]
        frames *= 2 * self._rng.integers(2, size=(len(radii), len(CONTRASTS), 1)) - 1
        return to_controls(axes, np.sqrt(WINDOWS) * CONTRASTS.T @ frames * radii[:, None])
