"""The regret of an episode, from exact rates."""

import math

import numpy as np

from ..device import Device

NO_GAP = 1e-12  # a smaller excess of doing nothing is rounding, and ratios to it mean nothing
_BUFFER = 2**16  # entries of the setpoints that are scored at once


class Regret:
    """The summed excess rate of an env's windows over that of doing nothing. It scores them in batches."""

    def __init__(self) -> None:
        self._applied = self._fixed = 0.0
        self._waiting: list[tuple[float, int, float]] = []  # each window's midpoint, shots and oracle's rate

    def add(self, device: Device, shots: int, true_rate: float, oracle_rate: float) -> None:
        """Count the window that `device` has just measured."""
        self._applied += shots * (true_rate - oracle_rate)
        self._waiting.append((device.clock - shots / 2, shots, oracle_rate))
        if len(self._waiting) * device.problem.num_controls >= _BUFFER:
            self.value(device)

    def value(self, device: Device) -> float:
        """NaN while doing nothing has had no excess."""
        if self._waiting:
            (clocks, shots, oracles), self._waiting = np.transpose(self._waiting), []
            excess = device.mean_rates(-device.setpoints_at(clocks.tolist()), clocks) - oracles
            self._fixed += float(shots @ excess)
        return float(self._applied / self._fixed) if self._fixed > NO_GAP * device.clock else math.nan
