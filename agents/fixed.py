"""No calibration."""

from typing import ClassVar

import numpy as np

from selfcal_gym import Problem

from .base import Controller, Presets


class Fixed(Controller):
    """Keeps every control at 0. Its regret is 1 by definition.

    Args:
        problem: what the agent may know of the device.
        seed: fixes its random draws; `None` takes fresh ones.
        shots: how many to spend on each window.
    """

    presets: ClassVar[Presets] = {"paper": {}, "tuned": {}, "hardware": {}}

    def __init__(self, problem: Problem, seed: int | None = None, *, shots: int = 10_000) -> None:
        super().__init__(problem, seed, shots)

    def _probes(self) -> np.ndarray:
        return self._control[None]

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        """Nothing to learn."""
