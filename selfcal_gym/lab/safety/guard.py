"""Watch the rate, and tell harm from drift and from bursts.

The *anchor* is the best controls that are known. Every batch ends with two windows: one at the present
controls, and one a step back toward the anchor. They run at the same time, so drift cannot part them.
"""

from typing import NamedTuple

import numpy as np

from ..batch import BACK, PRESENT, Windows
from ..part import Part

_SLIGHT = 0.01  # the share of the rate that the two running tests look for
_HARM, _GAIN, _DRIFT = 7.0, 5.0, 5.0  # log odds at which each is taken as shown
_CHANGE = 0.04  # the share by which the rate must leave the anchor's to count as another
_ALL_THE_WAY = 0.9  # of the way to the anchor, from which the step back stands for the anchor itself
_MEMORY = 8000  # shots over which the rate is averaged
_LEAST_RATE = 1e-9

_BURST = 4.0  # standard errors from which a window is too high
_UNCANCELLED = 9  # controls whose slopes may all add
_PATIENCE = 20_000  # shots after which a rise is no burst


class Verdict(NamedTuple):
    """Of the kind "harm", with its cost in shots; "drift" or "gain", with a share of the rate; or none."""

    kind: str | None = None
    size: float = 0.0


class Comparison(NamedTuple):
    """The present controls gave a rate that is `worse` by this share than that of the step back."""

    worse: float
    precision: float
    shots: float  # of the whole batch

    def odds(self, effect: float) -> float:
        """The log odds that they are truly worse by `effect`, and not equal."""
        return self.precision * effect * (self.worse - effect / 2)


class RunningTest(Part):
    """Page's cumulative sum, of the log odds that the present controls are worse by `effect`.

    Attributes:
        cost: in shots, of those controls while the odds have been rising.
    """

    _STATE = ("odds", "cost", "_shots")

    def __init__(self, effect: float) -> None:
        self._effect = effect
        self.reset()

    @property
    def worse(self) -> float:
        """Their mean excess over that time, as a share of the rate."""
        return self.cost / self._shots

    def add(self, comparison: Comparison) -> None:
        self.odds += comparison.odds(self._effect)
        self.cost += comparison.worse * comparison.shots
        self._shots += comparison.shots
        if self.odds <= 0:
            self.reset()

    def reset(self) -> None:
        self.odds: float = 0.0
        self.cost: float = 0.0
        self._shots: float = 0.0


class Guard(Part):
    """Keeps the anchor. Arrays are (controls,).

    Attributes:
        rate: the running mean rate at the present controls.
        costs: its rise for each squared offset.
    """

    anchor: np.ndarray
    _anchor_rate: float
    _blame: float  # the log odds that the present controls cause all of a rise

    _STATE = (
        *("anchor", "rate", "costs", "_last", "_heard", "_waited"),
        *("_anchor_rate", "_harm", "_gain", "_blame"),
    )

    def __init__(self, values: np.ndarray) -> None:
        self._harm = RunningTest(_SLIGHT)
        self._gain = RunningTest(-_SLIGHT)
        self._last = values
        self._waited = 0.0
        self.rate = _LEAST_RATE
        self._heard = 0.0
        self.costs = np.zeros(len(values))
        self._adopt(values)

    @property
    def has_started(self) -> bool:
        return self._heard > 0

    def start(self, rate: float) -> None:
        """Go on from this rate."""
        self.rate = max(rate, _LEAST_RATE)
        self._heard = _MEMORY / 4
        self._adopt(self.anchor)

    def exempt(self, controls: np.ndarray, values: np.ndarray) -> None:
        """The controls in this mask are not the agent's doing, so there is no going back on them."""
        self.anchor = np.where(controls, values, self.anchor)

    def expect_change(self) -> None:
        """The loop itself has changed the rate, so take that of the next batch for the anchor's."""
        self._heard = 1.0
        self._anchor_rate = 0.0

    def too_high(self, windows: Windows) -> np.ndarray:
        """Which windows have a higher mean rate than their values can explain."""
        from_anchor = self._cost(windows.applied - self.anchor) - self._cost(self._last - self.anchor)
        from_last = self._cost(windows.applied - self._last)
        # Up to half the rate may be from controls that are off. Where there are many, their slopes cancel.
        slopes = np.sqrt(2 * self.rate * from_last * min(_UNCANCELLED / len(self.costs), 1))
        expected = self.rate * (1 + _CHANGE) + 1.5 * np.maximum(from_anchor, from_last) + slopes
        error = np.sqrt(windows.spread * (1 / windows.shots + 1 / self._heard))
        return windows.mean_rates > expected * (1 + _BURST * error)

    def wait(self, windows: Windows) -> None:
        """Both last windows were too high. If that lasts, it is the new rate."""
        shots = windows.shots[PRESENT:].sum()
        self._waited += shots
        if self._waited > _PATIENCE:
            self.rate = windows.mean_rates[PRESENT]
            self._heard = min(shots, _MEMORY)
            self._waited = 0

    def judge(self, windows: Windows, present: np.ndarray, back: np.ndarray) -> Verdict:
        """Judge a calm batch by its last two windows, which were asked for at these values."""
        self._hear(windows, present)
        rise = self._rise(windows.spread)
        distance = self._cost(present - self.anchor)
        undone = 1 - self._cost(back - self.anchor) / distance if distance else 1  # by the step back
        self._weigh(windows, rise, undone)

        is_direct = undone > _ALL_THE_WAY
        is_blamed = max(self._harm.odds, self._blame) > _HARM
        if distance and is_blamed and (is_direct or self.rate > self._anchor_rate):
            return self._go_back()
        if self._blame < -_DRIFT:
            self._adopt(present if self._gain.odds > self._harm.odds else self.anchor)
            return Verdict("drift", rise)
        return self._advance(present, fall=max(-rise, 0), is_direct=is_direct)

    def _hear(self, windows: Windows, present: np.ndarray) -> None:
        shots = windows.shots[PRESENT]
        self._waited = 0
        self._last = present
        self._heard = min(self._heard + shots, max(_MEMORY, shots))
        self.rate += (windows.mean_rates[PRESENT] - self.rate) * shots / self._heard
        self.rate = max(self.rate, _LEAST_RATE)
        self._anchor_rate = self._anchor_rate or self.rate

    def _rise(self, spread: float) -> float:
        """The share by which the rate is above the anchor's, or 0 if it does not clearly differ."""
        rise = self.rate / self._anchor_rate - 1
        return rise if abs(rise) > max(_CHANGE, _BURST * np.sqrt(spread / self._heard)) else 0.0

    def _weigh(self, windows: Windows, rise: float, undone: float) -> None:
        comparison = Comparison(
            worse=(windows.mean_rates[PRESENT] - windows.mean_rates[BACK]) / self.rate,
            precision=1 / (windows.spread * (1 / windows.shots[PRESENT:]).sum()),
            shots=windows.shots.sum(),
        )
        self._harm.add(comparison)
        self._gain.add(comparison)
        # Were the distance from the anchor the cause of a rise, the step back would undo a share of it.
        self._blame = self._blame + comparison.odds(undone * rise / (1 + rise)) if rise > 0 else 0.0

    def _go_back(self) -> Verdict:
        verdict = Verdict("harm", max(self._harm.cost, 0))
        self.rate = self._anchor_rate
        self._last = self.anchor
        self._adopt(self.anchor)
        return verdict

    def _advance(self, present: np.ndarray, fall: float, is_direct: bool) -> Verdict:
        """Make the present controls the anchor if they are better, or if the old one is too far to judge."""
        shown = max(-self._gain.worse, 0) if self._gain.odds > _GAIN else 0
        inferred = 0 if is_direct else fall
        if shown or inferred or self._harm.odds > _HARM:
            self._adopt(present)
            return Verdict("gain", max(shown, inferred))
        if fall:
            self._anchor_rate = self.rate
        return Verdict()

    def _adopt(self, values: np.ndarray) -> None:
        self.anchor = values
        self._anchor_rate = self.rate
        self._harm.reset()
        self._gain.reset()
        self._blame = 0.0

    def _cost(self, offsets: np.ndarray) -> np.ndarray:
        return offsets**2 @ self.costs
