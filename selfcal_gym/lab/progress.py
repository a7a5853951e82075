"""What the loop has gained and spent so far, and whether it still learns anything."""

import math

from .batch import PRESENT, Windows
from .part import Part

_LATELY = 4000  # shots at the best values, over which the present rate is averaged
_JUMP = 4.0  # standard errors from it, at which a rate has jumped and the past is forgotten
_SIGMAS = 1.96  # of a 95% interval
_IDLE_SHOTS, _IDLE_BATCHES = 400_000, 20  # both without a useful probe, after which the loop is stalled
_EMPTY = 10  # times in a row that a probe had no shots, likewise


class RunningMean(Part):
    """Of a rate, over about the last `memory` shots."""

    _STATE = ("value", "variance", "_shots")

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self.value = 0.0
        self.variance = 0.0
        self._shots = 0.0

    def add(self, value: float, variance: float, shots: float) -> None:
        self._shots = min(self._shots + shots, max(self._memory, shots))
        weight = shots / self._shots
        self.value += weight * (value - self.value)
        self.variance = (1 - weight) ** 2 * self.variance + weight**2 * variance


class Progress(Part):
    """Compares the rate at the best values with that before they first moved."""

    _STATE = (
        *("present", "_first", "_has_moved", "_extra_events", "_usual_events"),
        *("_idle_shots", "_idle_batches", "_empty"),
    )

    def __init__(self) -> None:
        self.present = RunningMean(_LATELY)
        self._first = RunningMean(math.inf)
        self._has_moved = False
        self._extra_events = 0.0  # of one detector, on average
        self._usual_events = 0.0
        self._idle_shots = 0.0
        self._idle_batches = 0
        self._empty = 0

    @property
    def gain(self) -> tuple[float, float, float]:
        """The share by which the rate has fallen, and the ends of its interval; NaN before any event."""
        first = self._first
        if not first.value:
            return math.nan, math.nan, math.nan
        ratio = self.present.value / first.value
        margin = _SIGMAS * math.sqrt(self.present.variance + ratio**2 * first.variance) / first.value
        return 1 - ratio, 1 - ratio - margin, 1 - ratio + margin

    @property
    def probe_cost(self) -> float:
        """The events that probes have added, as a share of what the best values would have given."""
        return self._extra_events / self._usual_events if self._usual_events else math.nan

    @property
    def is_idle(self) -> bool:
        return self._idle_shots >= _IDLE_SHOTS and self._idle_batches >= _IDLE_BATCHES

    @property
    def lacks_shots(self) -> bool:
        return self._empty >= _EMPTY

    def hear(self, windows: Windows, latency: int) -> None:
        """Take a calm batch."""
        rate = float(windows.mean_rates[PRESENT])
        shots = float(windows.shots[PRESENT])
        variance = windows.spread * rate**2 / shots
        if abs(rate - self.present.value) > _JUMP * math.sqrt(variance + self.present.variance):
            self.present = RunningMean(_LATELY)
        self.present.add(rate, variance, shots)
        if not self._has_moved:
            self._first.add(rate, variance, shots)
        self._extra_events += float(windows.shots @ (windows.mean_rates - rate))
        self._usual_events += float(windows.shots.sum() + latency) * rate

    def note_move(self) -> None:
        self._has_moved = self._first.value > 0

    def note_answers(self, all_have_shots: bool) -> None:
        self._empty = 0 if all_have_shots else self._empty + 1

    def note_batch(self, shots: float, was_useful: bool) -> None:
        self._idle_shots = 0 if was_useful else self._idle_shots + shots
        self._idle_batches = 0 if was_useful else self._idle_batches + 1
