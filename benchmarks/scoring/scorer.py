"""Scores from exact rates, never from what the agent saw.

Excess is the mean rate minus the oracle's (control = setpoint); "fixed" is control = 0. All three suffer
the same floors at each clock.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from selfcal_gym import Device
from selfcal_gym.envs.regret import NO_GAP

TARGETS = (90, 97, 99)

_BUFFER = 2**17  # entries of the offsets that wait to be scored
_POINTS = 24
_SATURATED = 0.499
_FAR = 0.25  # of its largest size: a setpoint that moves so far between samples may turn between them


class _Row(NamedTuple):
    offsets: np.ndarray  # control - setpoint
    clock: float


class _Place(NamedTuple):
    """Where the queues hold the rows of one moment."""

    fixed: int
    deployed: int
    oracle_rate: float


class _Span(NamedTuple):
    shots: int
    skipped: int  # shots before it that were not scored
    is_latency: bool
    place: _Place


class _Update(NamedTuple):
    clock: int
    on_curve: bool
    place: _Place


class Scorer:
    """Follows one run. It scores in batches, in memory that does not grow with the budget.

    Every applied window is scored, since the device knows its exact rate anyway. The fixed and the
    recommended control cost a simulation each, so while the setpoint moves in every window they are
    scored at intervals, of 0.5% of the budget or 5% of the clock at most, and joined by straight lines.
    If it has moved far within an interval, for its size, samples could alias and every window is scored.
    A latency runs at the recommended control, so it is always scored.

    The curve has a point at the first update past each mark. Marks are spaced evenly and geometrically.
    """

    def __init__(self, device: Device, budget: int) -> None:
        self._device = device
        self._budget = budget
        marks = [*np.linspace(0, budget, _POINTS + 1), *np.geomspace(budget / 1000, budget, _POINTS)]
        self._marks = sorted({round(mark) for mark in marks}, reverse=True)
        self._curve: dict[str, list[float]] = {"shots": [], "rate": [], "fixed_rate": []}
        if device.floors_move:
            self._curve["oracle_rate"] = []
        self._reached: dict[int, int | None] = dict.fromkeys(TARGETS)
        self._applied = self._deployed = self._fixed = 0.0  # excess, summed over shots
        self._floor = 0.0  # the oracle's rate, likewise
        self._latest = (0.0, 0.0)  # the fixed and the deployed excess of the last scored span
        self._control = np.zeros(device.problem.num_controls)

        self._previous = b""  # the setpoint of the last span
        self._moves = 0  # spans in a row that each had a new setpoint
        self._skipped = 0  # shots since a span was scored
        self._sampled = self._control  # the setpoint then
        self._size = 0.0  # the largest norm of any such
        self._leap = 0.0  # the farthest that it has been seen to move between samples
        self._waited = 0  # shots since a span was due
        self._due = True  # whether one was in this update

        self._rows: dict[str, list[_Row]] = {"fixed": [], "deployed": []}
        self._spans: list[_Span] = []
        self._updates: list[_Update] = []
        self._queued: tuple[bytes, float] | None = None  # the setpoint and the oracle's rate of the last rows
        self._fresh = True  # whether the control is newer than they

    def recommend(self, control: np.ndarray) -> None:
        """The agent now recommends `control`, which is inside the box and ours to keep."""
        self._fresh |= control.tobytes() != self._control.tobytes()
        self._control = control
        clock = self._device.clock
        marked = False
        while self._marks and self._marks[-1] <= clock:
            self._marks.pop()
            marked = True
        if marked or self._due:
            self._updates.append(_Update(clock, marked, self._place(self._device.setpoint, clock)))
        self._due = False

    def wait(self, setpoint: np.ndarray, shots: int) -> None:
        """The device's last `shots` shots were a latency: the recommended control ran, at this setpoint."""
        clock = self._device.clock - shots / 2
        self._floor += shots * self._device.oracle_rate_at(clock)
        self._span(setpoint, clock, shots, latency=True)

    def apply(self, true_rates: np.ndarray, setpoints: np.ndarray, shots: int) -> None:
        """The device's last windows, of `shots` shots each, ran at these exact mean rates and setpoints."""
        device = self._device
        count = len(setpoints)
        clocks = [device.clock - (count - row - 0.5) * shots for row in range(count)]
        oracles = list(map(device.oracle_rate_at, clocks if device.floors_move else clocks[:1]))
        still = len(set(oracles)) == 1
        floor = count * oracles[0] if still else sum(oracles)
        self._applied += shots * (sum(true_rates.tolist()) - floor)
        self._floor += shots * floor
        if still and (setpoints == setpoints[0]).all():
            self._span(setpoints[0], clocks[0], shots * count)
        else:
            for setpoint, clock in zip(setpoints, clocks, strict=True):
                self._span(setpoint, clock, shots)
        if len(self._rows["deployed"]) * len(self._control) >= _BUFFER or len(self._spans) >= 512:
            self._flush()

    def scores(self) -> dict[str, Any]:
        total, deployed = self._totals()
        fixed = self._curve["fixed_rate"][-1]
        final = self._curve["rate"][-1]
        oracle = self._device.oracle_rate
        gap = fixed - oracle
        drifted = total > NO_GAP * self._device.clock
        return {
            "fixed_rate": fixed,
            "oracle_rate": oracle,
            "final_rate": final,
            "gap_closed": 1 - (final - oracle) / gap if gap > NO_GAP else None,
            **{f"shots_to_{target}": clock for target, clock in self._reached.items()},
            "regret": self._applied / total if drifted else None,
            "deployed_regret": deployed / total if drifted else None,
            "shots": self._device.clock,
        }

    def harm(self) -> float | None:
        """The mean applied rate over that of doing nothing; None if doing nothing fires no detector."""
        fixed = self._totals()[0] + self._floor
        return (self._applied + self._floor) / fixed if fixed > 0 else None

    def curve(self) -> dict[str, list[float]]:
        """The mean rates of the recommended and the fixed control, and a moving oracle's, by the clock."""
        self._flush()
        return self._curve

    def _totals(self) -> tuple[float, float]:
        """The fixed and the deployed excess, summed over all shots so far."""
        self._flush()
        return self._fixed + self._skipped * self._latest[0], self._deployed + self._skipped * self._latest[1]

    def _span(self, setpoint: np.ndarray, clock: float, shots: int, latency: bool = False) -> None:
        previous = self._previous
        self._previous = setpoint.tobytes()
        self._moves = self._moves + 1 if previous != self._previous else 0
        self._waited += shots
        interval = min(self._budget / 200, self._device.clock / 20)
        # Control 0 is always scored in full, so that doing nothing has a regret of exactly 1.
        due = self._moves <= 2 or self._waited >= interval or not self._control.any()
        if due:
            self._waited = 0
            self._due = True
        elif not latency:
            self._leap = max(self._leap, float(np.linalg.norm(setpoint - self._sampled)))
        if due or latency or self._leap > _FAR * self._size:
            self._spans.append(_Span(shots, self._skipped, latency, self._place(setpoint, clock)))
            self._skipped = 0
            self._sampled = setpoint
            self._size = max(self._size, float(np.linalg.norm(setpoint)))
        else:
            self._skipped += shots

    def _place(self, setpoint: np.ndarray, clock: float) -> _Place:
        """Queue the fixed and the deployed offsets, unless they are queued already with these floors."""
        fixed, deployed = self._rows.values()
        oracle = self._device.oracle_rate_at(clock)  # it moves whenever a floor that matters does
        queued = self._queued
        self._queued = (setpoint.tobytes(), oracle)
        if moved := queued != self._queued:
            fixed.append(_Row(-setpoint, clock))
        if moved or self._fresh:
            deployed.append(_Row(self._control - setpoint, clock))
        self._fresh = False
        return _Place(len(fixed) - 1, len(deployed) - 1, oracle)

    def _flush(self) -> None:
        if not self._queued:
            return
        queues = (zip(*rows, strict=True) for rows in self._rows.values())
        fixed, deployed = (self._device.mean_rates(*columns).tolist() for columns in queues)
        for shots, skipped, latency, (i, j, oracle) in self._spans:
            before = self._latest
            self._latest = (fixed[i] - oracle, deployed[j] - oracle)
            self._fixed += (shots + skipped / 2) * self._latest[0] + skipped / 2 * before[0]
            self._deployed += (shots + skipped / 2) * self._latest[1] + skipped / 2 * before[1]
            if latency:
                self._applied += shots * self._latest[1]
        for clock, marked, (i, j, oracle) in self._updates:
            self._note(clock, marked, fixed[i], deployed[j], oracle)
        self._rows = {"fixed": [], "deployed": []}
        self._spans = []
        self._updates = []
        self._queued = None

    def _note(self, clock: int, marked: bool, fixed: float, rate: float, oracle: float) -> None:
        gap = fixed - oracle
        for target, reached in self._reached.items():
            if reached is None and gap > NO_GAP and rate - oracle <= (1 - target / 100) * gap:
                self._reached[target] = clock
        if marked:
            for column, value in zip(self._curve.values(), (clock, rate, fixed, oracle), strict=False):
                column.append(value)


def reasons(scores: Mapping[str, float | None], device: Device) -> dict[str, str]:
    """A reason for each null among the scores and `harm` of a run that has just ended on `device`."""
    never = "the recommended control never closed that share of the gap"
    found = {f"shots_to_{target}": never for target in TARGETS}
    if scores["gap_closed"] is None:
        cause = _no_gap(device, "the setpoint is 0 there")
        reason = f"there is no gap at the end, since {cause}"
        found = dict.fromkeys(["gap_closed", *found], reason)
    if scores["regret"] is None:
        cause = _no_gap(device, "the setpoint did not drift")
        reason = f"doing nothing had no excess to compare with, since {cause}"
        found |= dict.fromkeys(["regret", "deployed_regret"], reason)
    found["harm"] = "doing nothing fires no detector"
    return {name: reason for name, reason in found.items() if scores[name] is None}


def _no_gap(device: Device, undrifted: str) -> str:
    rates = device.expected_rates(device.setpoint)
    if saturated := int((rates >= _SATURATED).sum()):
        return (
            f"{saturated:,} of {len(rates):,} detectors have rates of 0.5 or more at the setpoint, where "
            "further errors cannot raise them; lower the circuit's noise"
        )
    return "the drift moves no detector's rate" if device.setpoint.any() else undrifted
