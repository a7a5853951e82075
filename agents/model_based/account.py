"""Weigh what calibrating gains against what it costs, by measurement and not by the filter's word."""

import numpy as np

from .readings import OUTLIER, SMOOTHING

# Shares of the level that may be spent with nothing to show for it. Their sum bounds the harm.
_PROBE_ALLOWANCE, _SURVEY_ALLOWANCE, _RISK_ALLOWANCE = 0.004, 0.005, 0.004
# What the first survey, and a confirmed move, may each cost on credit, in windows of `shots` at the level.
# A device that hardly errs cannot repay more.
MOST_DEBT = 10
_REINVESTED = 0.8  # the share of the gain that probes may cost
_AUDIT_SHARE = 0.6  # of the probes' cost, which the audit may cost on top while nothing is gained
_UNSURE = 0.1  # the variance of the worth of a target that has not been audited
_PROOF = 4  # the exact audits that earn half the credit that their worth deserves; fewer can be luck
_LEAST_KEPT = 0.5  # the share of its target that the filter keeps after any one audit


class Account:
    """The filter proposes a target t. The account finds the multiple of t, its worth, that is best.

    With `stake` = t'Ht / 2 in units of the level, the control `a t` gains `stake (2 a worth - a^2)` over
    control 0. The audit stretches the control in half of the windows and shrinks it in the rest. That
    moves all detectors together, so it is cheap, and the level's answer gives the worth.

    Attributes:
        trust: the multiple of the target to deploy.
        savings: what surveys may spend, in level times shots.
        advance: what probes may still borrow from the savings, since a confirmed move has yet to pay.
        level: of the last update, without its probes.
    """

    def __init__(self) -> None:
        self.trust, self.savings, self.advance = 1.0, 0.0, 0.0
        self._worth, self._variance = 1.0, _UNSURE
        self._found = self._precision = 0.0  # sums over recent audits alone, whose ratio is their mean worth
        self._stake = self.level = 0.0

    @property
    def gain(self) -> float:
        """By how much the deployed control lowers the level, as far as the audits have shown."""
        proven = self._worth - OUTLIER / 2 * np.sqrt(self._variance)
        return float(self._stake * self.trust * max(2 * proven - self.trust, 0))

    @property
    def _record(self) -> float:
        """The usual worth of a target, which is taken for 1 until audits say otherwise."""
        return float(np.clip((self._found + 1 / _UNSURE) / (self._precision + 1 / _UNSURE), 0, 1))

    def allow(self, cost: float, shots: int) -> float:
        """How much of `cost` the probes may add to the level for the next `shots` shots."""
        earned = _PROBE_ALLOWANCE * self.level + _REINVESTED * self.gain
        borrowed = min(max(cost - earned, 0), self.advance / shots) * (self._record > 0.5 or self.trust > 0)
        self.advance -= borrowed * shots
        self.savings -= borrowed * shots
        return min(cost, earned + borrowed)

    @property
    def resting(self) -> bool:
        """Whether next to nothing is gained."""
        return self.gain < _SURVEY_ALLOWANCE * self.level

    def stretch(self, cost: float) -> float:
        """The audit's step, as a multiple of the target, beside probes that raise the level by `cost`."""
        audit = _AUDIT_SHARE * cost * (cost / max(cost + self.gain, 1e-300)) ** 2
        return float(np.sqrt(audit / self._stake)) if self._stake else 0.0

    def audit(self, stretch: float, answer: float, noise: float) -> None:
        """The level rose by `answer`, of variance `noise`, for each step of `stretch` along the target."""
        lever = 2 * self._stake * stretch
        surprise = lever * (self.trust - self._worth) - answer
        limit = OUTLIER * np.sqrt(lever**2 * self._variance + noise)
        if abs(surprise) > limit:  # one outlier proves little, but a run of them soon counts in full
            surprise, self._variance = np.copysign(limit, surprise), min(OUTLIER * self._variance, _UNSURE)
        scatter = lever**2 * self._variance + noise
        self._found = (1 - SMOOTHING) * self._found + lever * (lever * self._worth + surprise) / scatter
        self._precision = (1 - SMOOTHING) * self._precision + lever**2 / scatter
        weight = self._variance * lever / scatter
        self._worth = float(np.clip(self._worth + weight * surprise, -0.3, 2))
        self._variance *= 1 - weight * lever

    def write_off(self) -> float:
        """The share of the target that may still be sound. The filter must drop the rest."""
        kept = float(np.clip(self._worth + np.sqrt(self._variance), _LEAST_KEPT, 1))
        if self._record > 0.5:  # otherwise the worth is noise, which this would inflate
            self._worth, self._variance = self._worth / kept, self._variance / kept**2
        return kept

    def doubt(self) -> None:
        """Past audits no longer hold."""
        self._variance = _UNSURE

    def propose(self, stake: float, change: float) -> None:
        """The filter has a new target. `change` is the stake of its difference from the last."""
        self._stake = stake
        new = (change / max(stake, change, 1e-300)) ** 2
        # A filter is doubted less as far as the audits have borne out its earlier targets.
        sound = np.clip(self._found / (self._precision + _PROOF / _UNSURE), 0, 1)
        self._variance = min(self._variance + new * (1 - sound) ** 2, _UNSURE)
        self._worth += new * max(self._record - self._worth, 0)  # what is new is as good as usual
        # A worth that is lost in its noise counts for nothing: one standard error, or more after a bad run.
        noise = self._variance * (1 + (OUTLIER**2 - 1) * (1 - self._record) ** 2)
        self.trust = min(self._worth - noise / self._worth, 1) if self._worth > np.sqrt(noise) else 0.0
        # Even at the least worth that the audits leave open, the control must lose no more than this.
        least = self._worth - OUTLIER * np.sqrt(self._variance)
        risk = _RISK_ALLOWANCE * self.level / max(stake, 1e-300)
        self.trust = float(min(self.trust, least + np.sqrt(least**2 + risk)))

    def earn(self, level: float, cost: float, shots: float) -> None:
        """`shots` shots ran at `level`, with probes that added `cost` to it."""
        self.level = level
        if self.savings < 0:  # gains repay an advance
            self.savings = min(self.savings + shots * max(self.gain - cost, 0), 0)
        self.savings += shots * _SURVEY_ALLOWANCE * level
