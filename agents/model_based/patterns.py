"""Learn which controls drift together."""

import numpy as np

from selfcal_gym.arrays import TINY

_RANK = 6
_MEMORY = 2000  # updates


class Patterns:
    """The main singular vectors of the setpoint's past. A drift of many controls from few sources is in them.

    Attributes:
        shapes: (patterns, controls), orthogonal and of unit mean square, the largest last. Some may be 0.
    """

    def __init__(self, controls: int) -> None:
        rank = min(_RANK, controls // 8 + 1)
        self.shapes = np.zeros((rank, controls))
        self._sizes = np.zeros(rank)

    @property
    def pace(self) -> np.ndarray:
        """How much each has moved, over the largest: (patterns,)."""
        return self._sizes / (self._sizes[-1] + TINY)

    def remember(self, setpoint: np.ndarray) -> np.ndarray:
        """Add it to the past, and return the new shapes along the old ones: (patterns, patterns)."""
        before = self.shapes
        past = np.vstack([(1 - 1 / _MEMORY) * self._sizes[:, None] * before, setpoint])
        squares, mixes = np.linalg.eigh(past @ past.T / len(setpoint))
        self._sizes = np.sqrt(squares[1:].clip(0))
        real = self._sizes > 1e-6 * self._sizes[-1]  # the others are rounding errors
        self.shapes = mixes[:, 1:].T @ past / np.where(real, self._sizes, np.inf)[:, None]
        return self.shapes @ before.T / len(setpoint)
