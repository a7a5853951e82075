"""Scores from exact rates, never from what the agent saw.

Excess is the mean rate minus the oracle's (control = setpoint); "fixed" is control = 0.
"""

from typing import Any

import numpy as np

from selfcal_gym import Device

TARGETS = (90, 97, 99)

_NO_GAP = 1e-12  # a smaller fixed excess is rounding, and ratios to it mean nothing
_BUFFER = 2**17  # entries of the offsets that wait to be scored


class Scorer:
    """Follows one run. It scores in batches, in memory that does not grow with the budget.

    The curve has a point at the first update past each of `points` marks, spaced evenly and
    geometrically through the budget.
    """

    def __init__(self, device: Device, budget: int, points: int = 24) -> None:
        self._device = device
        self._oracle = device.oracle_rate
        marks = np.concatenate(
            [np.linspace(0, budget, points + 1), np.geomspace(budget / 1000, budget, points)]
        )
        self._marks = np.unique(marks.round())
        self._curve: dict[str, list[Any]] = {"shots": [], "rate": [], "fixed_rate": []}
        self._reached: dict[int, int | None] = dict.fromkeys(TARGETS)
        self._applied = self._deployed = self._fixed = 0.0  # excess, summed over shots
        self._control = np.zeros(device.problem.num_controls)
        self._rows: dict[str, list[np.ndarray]] = {"fixed": [], "deployed": []}
        self._spans: list[tuple[int, int, int]] = []  # shots, and the fixed and deployed rows
        self._updates: list[tuple[int, int, int]] = []  # clock, and the same
        self._setpoint: np.ndarray | None = None
        self._fresh = True

    def recommend(self, control: np.ndarray) -> None:
        """The agent now recommends `control`."""
        self._control, self._fresh = control.clip(-1, 1), True
        self._updates.append((self._device.clock, *self._place(self._device.setpoint)))
        self._flush_if_full()

    def apply(self, true_rates: np.ndarray, setpoints: np.ndarray, shots: int) -> None:
        """Windows of `shots` shots each ran at these exact mean rates and setpoints."""
        self._applied += shots * float(true_rates.sum() - len(true_rates) * self._oracle)
        if (setpoints == setpoints[0]).all():
            self._spans.append((shots * len(setpoints), *self._place(setpoints[0])))
        else:
            self._spans += [(shots, *self._place(setpoint)) for setpoint in setpoints]
        self._flush_if_full()

    def scores(self) -> dict[str, Any]:
        self._flush()
        fixed, final = self._last
        gap = fixed - self._oracle
        drifted = self._fixed > _NO_GAP * self._device.clock
        return {
            "fixed_rate": fixed,
            "oracle_rate": self._oracle,
            "final_rate": final,
            "gap_closed": 1 - (final - self._oracle) / gap if gap > _NO_GAP else None,
            **{f"shots_to_{target}": clock for target, clock in self._reached.items()},
            "regret": self._applied / self._fixed if drifted else None,
            "deployed_regret": self._deployed / self._fixed if drifted else None,
            "shots": self._device.clock,
        }

    def curve(self) -> dict[str, list[Any]]:
        """The mean rates of the recommended and the fixed control against the clock."""
        self._flush()
        return self._curve

    def _place(self, setpoint: np.ndarray) -> tuple[int, int]:
        """Queue the fixed and the deployed offsets at this setpoint, unless they are queued already."""
        fixed, deployed = self._rows.values()
        moved = self._setpoint is None or not np.array_equal(setpoint, self._setpoint)
        if moved:
            fixed.append(-setpoint)
        if moved or self._fresh:
            deployed.append(self._control - setpoint)
        self._setpoint, self._fresh = setpoint, False
        return len(fixed) - 1, len(deployed) - 1

    def _flush_if_full(self) -> None:
        if len(self._rows["deployed"]) * len(self._control) >= _BUFFER or len(self._spans) >= 512:
            self._flush()

    def _flush(self) -> None:
        if self._setpoint is None:
            return
        fixed, deployed = (self._device.mean_rates(rows).tolist() for rows in self._rows.values())
        for shots, i, j in self._spans:
            self._fixed += shots * (fixed[i] - self._oracle)
            self._deployed += shots * (deployed[j] - self._oracle)
        for clock, i, j in self._updates:
            self._note(clock, fixed[i], deployed[j])
        self._rows = {"fixed": [], "deployed": []}
        self._spans, self._updates, self._setpoint = [], [], None

    def _note(self, clock: int, fixed: float, rate: float) -> None:
        self._last = fixed, rate
        gap = fixed - self._oracle
        for target, reached in self._reached.items():
            if reached is None and gap > _NO_GAP and rate - self._oracle <= (1 - target / 100) * gap:
                self._reached[target] = clock
        if len(self._marks) and clock >= self._marks[0]:
            self._marks = self._marks[self._marks > clock]
            for column, value in zip(self._curve.values(), (clock, rate, fixed), strict=True):
                column.append(value)
