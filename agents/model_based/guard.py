"""Bound the agent's harm by a controlled experiment, which uses no model of the device."""

import math

import numpy as np

ALLOWANCE = 0.01  # the share by which the agent may raise the rate, over the whole run
CAUTION = 2.0  # standard errors that count against the measured gain, where they are no shot noise

_LEAST_CREDIT = 500  # events; on a device that hardly errs, a start costs a few hundred before it gains
_BUNCHING = 3.5  # an error fires several detectors, so shot noise has up to this many Poisson variances
_BLAME = 0.5  # the share of its events that an update without a check is feared to lose
_JUMPED = 0.3  # a scatter between an update's windows, as a share of their mean, that suggests a jump


class Guard:
    """Measures what the agent gains over doing nothing, and pauses it while it has lost more than it may.

    A *check* adds one window to an update, at a random place, a step back toward control 0. The events that
    it has over the mean of the others are the gain. Rates here are events in a shot, over all detectors.

    Args:
        shots: the agent's setting. A shorter window counts as one of these, since it waits as long for the
            instrument.
        credit: the shots whose events the agent may lose on top of its allowance.
    """

    def __init__(self, shots: int, credit: int) -> None:
        self._shots = shots
        self._credit = credit
        self._idle_rate = 0.0  # the latest that was measured at control 0, or a step back toward it
        self._events = 0.0
        self._unchecked = 0.0  # events since the last check
        self._gain = 0.0
        self._variance = 0.0  # of the gain, by the scatter between windows
        self._shot_noise = 0.0  # the most of that variance which shot noise explains
        self._put_off = False  # whether the last check was left unused

    @property
    def paused(self) -> bool:
        """Whether the agent must go back to control 0, and wait there for its allowance."""
        return self._surplus() + max(self._credit * self._idle_rate, _LEAST_CREDIT) < 0

    def wants_check(self, windows: int, shots: int) -> bool:
        """Whether the surplus is too small to risk an update of that size without one."""
        coming = windows * max(shots, self._shots) * self._idle_rate
        return _BLAME * (self._unchecked + coming) >= self._surplus()

    def record_rest(self, rates: np.ndarray, shots: int) -> None:
        """Take the rates, (windows,), of an update that probed nothing."""
        self._idle_rate = float(rates.mean())
        self._events += max(shots, self._shots) * float(rates.sum())

    def record_probes(self, rates: np.ndarray, shots: int, check: float | None) -> None:
        """Take the rates of the agent's own probes, (windows,), and that of the check if there was one."""
        counted_shots = max(shots, self._shots) * len(rates)
        mean = float(rates.mean())
        self._events += counted_shots * mean
        if check is not None:
            self._idle_rate = check
            scatter = float(rates.std(ddof=1))
            # Windows on both sides of a jump do not compare. The next check stands for them, come what may.
            self._put_off = scatter > _JUMPED * mean and not self._put_off
        if check is None or self._put_off:
            self._unchecked += counted_shots * mean
            return

        weight = counted_shots**2 * (1 + 1 / len(rates))
        self._gain += counted_shots * (check - mean)
        self._variance += weight * scatter**2
        self._shot_noise += weight * _BUNCHING * mean / shots
        if mean > 0:
            # One window cannot vouch for many updates, so they get less credit, and a limited blame.
            self._gain += self._unchecked * max((check - scatter) / mean - 1, -_BLAME)
            self._unchecked = 0.0

    def _surplus(self) -> float:
        """The events that the agent may lose before it draws on its credit."""
        doubt = CAUTION * (math.sqrt(self._variance) - math.sqrt(self._shot_noise))
        return ALLOWANCE * self._events + self._gain - doubt
