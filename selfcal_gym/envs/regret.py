"""The regret and the harm of an episode, from exact rates."""

import math
from typing import NamedTuple

import numpy as np

from ..device import Device

NO_GAP = 1e-12  # a smaller excess of doing nothing is rounding, and ratios to it mean nothing

_BUFFER = 2**16  # entries of the setpoints that are scored at once
_LAST_SPANS = 64


def last_spans(clock: int, budget: int) -> list[int]:
    """The rest of a budget, in spans that are each scored at their midpoint."""
    return np.diff(np.unique(np.linspace(clock, budget, _LAST_SPANS + 1).round())).astype(int).tolist()


class _Span(NamedTuple):
    midpoint: float
    shots: int
    oracle_rate: float
    held: np.ndarray | None  # the control, if its exact rate is yet to be found


class Regret:
    """Sums the excess rate of all that an env applied, and that of doing nothing. It scores in batches."""

    def __init__(self) -> None:
        self._applied = 0.0
        self._fixed = 0.0
        self._oracle = 0.0
        self._waiting: list[_Span] = []

    def add_window(self, device: Device, shots: int, true_rate: float, oracle_rate: float) -> None:
        """Count the window that `device` has just measured."""
        self._applied += shots * (true_rate - oracle_rate)
        self._add(device, _Span(device.clock - shots / 2, shots, oracle_rate, None))

    def add_wait(self, device: Device, shots: int, control: np.ndarray) -> None:
        """Count the shots that have just passed unmeasured, at this control."""
        midpoint = device.clock - shots / 2
        self._add(device, _Span(midpoint, shots, device.oracle_rate_at(midpoint), control))

    def scores(self, device: Device) -> dict[str, float]:
        """The regret is NaN while doing nothing has had no excess."""
        self._flush(device)
        drifted = self._fixed > NO_GAP * device.clock
        fixed_total = self._fixed + self._oracle
        return {
            "regret": self._applied / self._fixed if drifted else math.nan,
            "harm": (self._applied + self._oracle) / fixed_total if fixed_total > 0 else math.nan,
        }

    def _add(self, device: Device, span: _Span) -> None:
        self._oracle += span.shots * span.oracle_rate
        self._waiting.append(span)
        if len(self._waiting) * device.problem.num_controls >= _BUFFER:
            self._flush(device)

    def _flush(self, device: Device) -> None:
        self._fixed += _excess(device, self._waiting, 0)
        held = [span for span in self._waiting if span.held is not None]
        self._applied += _excess(device, held, np.array([span.held for span in held]))
        self._waiting = []


def _excess(device: Device, spans: list[_Span], controls: np.ndarray | int) -> float:
    """Of these controls over the oracle, summed over the spans' shots."""
    if not spans:
        return 0.0
    midpoints, shots, oracle_rates, _ = zip(*spans, strict=True)
    rates = device.mean_rates(controls - device.setpoints_at(midpoints), midpoints)
    return float(np.dot(shots, rates - oracle_rates))
