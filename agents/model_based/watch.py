"""Suspect a move from a rise of the rates. A floor may be the cause, so that only says where to probe."""

import numpy as np

from selfcal_gym.arrays import TINY

from .sensor import Sensor
from .tracker import Evidence

_EVENTS = 4000  # over which the level is averaged
_LONGEST = 10  # updates, at most
_REFUTED = 0.3  # the share of a rise that is dropped for each standard error at which it would have shown

_USUAL = 30  # updates over which a group's usual signal is averaged
_ALARM = 5.0  # standard errors at which one gate is suspected
_ALIKE = 0.8  # gates whose rise is this share of the clearest are suspected with it
_BUNCHING = 1.5  # the least scatter of those rises, over that of independent detectors
_CONFIRMED, _CLEARED = 5.0, -1.5  # log odds that a suspect has moved
_TESTED = 10.0  # information, in units of the suspected move, after which a suspect is cleared anyway


class LevelWatch:
    """Watches the level of the whole device.

    Attributes:
        level: averaged over the last updates.
        rise: the part of it that may be drift, and that no probe has tested. At first that is all of it.
    """

    def __init__(self) -> None:
        self.level = 0.0
        self.rise = 0.0

    def hear(self, level: float, events: float) -> None:
        """Take a batch's level, without what its probes add."""
        weight = min(events / _EVENTS + 1 / _LONGEST, 1) if self.level else 1
        change = weight * (level - self.level)
        self.level += change
        self.rise = max(self.rise + change, 0)

    def test(self, evidence: Evidence, price: float) -> None:
        """The trackers have seen this evidence. A move of unit variance would add `price` to the level."""
        power = float(np.linalg.norm(evidence.information)) * self.rise / price
        self.rise /= 1 + min(_REFUTED * power, 1)


class GateWatch:
    """Watches for a gate that jumps alone, which the laws of the whole device would hardly notice.

    Attributes:
        rises: (gates,), of the error of each suspect; 0 for the others.
    """

    def __init__(self, sensor: Sensor, params: int) -> None:
        self._sensor = sensor
        self._squared = sensor.weights.power(2)
        self._usual = sensor.weights.sum(axis=1)  # at first, as if all gates were alike
        self.rises = np.zeros(len(sensor.prices))
        self._score = np.zeros((len(self.rises), params))
        self._information = np.zeros(self._score.shape)

    def hear(self, groups: np.ndarray, shots: int) -> None:
        """Take the signals, (groups,), of so many shots, without what the probes add."""
        weights = self._sensor.weights
        groups = groups.clip(0) + 1 / shots
        self._usual = self._usual * groups.sum() / self._usual.sum()
        usual = self._usual * np.median(groups / (self._usual + TINY))
        noise = self._sensor.shot_noise(np.maximum(groups, self._usual)) / shots

        precision = (1 / noise) @ self._squared + TINY
        rises = ((groups - np.minimum(usual, groups.max())) / noise) @ weights / precision
        scores = rises * np.sqrt(precision)
        scores /= _BUNCHING * max(np.median(np.abs(scores)), 1)
        suspects = scores > max(_ALARM, _ALIKE * scores.max())

        self.rises = np.where(suspects, rises, self.rises)
        self._usual += (groups - self._usual) * np.where(weights @ suspects > 0, 1, 1 / _USUAL)

    def test(self, evidence: Evidence, variances: np.ndarray) -> np.ndarray:
        """Which suspects have now shown the slopes of a jump of these variances: (gates,)."""
        suspects = self.rises > 0
        self._score = suspects[:, None] * (self._score + evidence.score)
        self._information = suspects[:, None] * (self._information + evidence.information)

        claimed = variances[:, None] * self._information
        odds = (variances[:, None] * self._score**2 / (1 + claimed) - np.log1p(claimed)).sum(axis=1) / 2
        self.rises *= (odds > _CLEARED) & (odds <= _CONFIRMED) & (claimed.mean(axis=1) < _TESTED)
        return odds > _CONFIRMED
