"""No calibration."""

from typing import ClassVar

import numpy as np

from selfcal_gym import Problem

from .base import Controller, Presets


class Fixed(Controller):
    """Keeps every control at 0. Its regret is 1 by definition.

    Args:
        shots: how many to spend on each window.
    """

    presets: ClassVar[Presets] = {"paper": {}, "tuned": {}, "hardware": {}}

    def __init__(self, problem: Problem, seed: int | None = None, *, shots: int = 10_000) -> None:
        super().__init__(problem, seed, shots)

    def _probes(self) -> np.ndarray:
        return self._control[None]

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        """Nothing to learn."""
