"""What is known of each control, how far that lets it move, and when it must be surveyed again."""

import numpy as np
from scipy.special import chdtrc

from ..controls import Limits
from ..part import Part
from ..safety.budget import ALLOWANCE
from .findings import RESOLVED, Findings
from .survey import CROWD, fitting

UNIT_ERROR = 0.01  # that an agent's control of 1 adds to a gate, as on the simulated devices

_FIRST = 1 / 256  # of the safe range: the first offset
_MOST_STEPS = 14  # in an agent's unit, so that its narrow probes fit within `max_step` and use most of it
_CHANCE = 0.002  # of such slopes from noise alone, under which they are real
_TOLERATED = 1 / 8  # of the mean rate: hidden misreadings that do little harm, under half of a readout's own
_TOLERATED_ON_DATA = 1 / 24  # there they add to the errors of one logical state in full
_PATIENCE, _DOUBLINGS = 60_000, 4  # shots of the first survey's patience, and how often later ones double it
_PAUSE = 4  # times its patience, before a survey of the controls that are in doubt
_SHARE = 1 / 4  # of the time, that later surveys may take from the agent


class Responses(Part):
    """Arrays are (controls,), in the lab's units.

    A control's *curvature* c is such that an offset x from its best value adds the error c x^2 to its gates.
    One that is in doubt has a *leash*: it stays so near its *home*, and is surveyed again if it strains.

    Attributes:
        known: which controls have a scale from the lab.
        measured: which have been surveyed, or need not be.
        unseen: which have moved no detector.
        thresholds: which lean a readout whose outcomes are mostly alike.
        unjudged: which may do so.
        surveys: how many have ended.
    """

    _STATE = (
        *("curvatures", "measured", "unseen", "thresholds", "unjudged", "surveys"),
        *("_faint", "_home", "_leash", "_since", "_wait", "_debt"),
    )

    def __init__(self, limits: Limits, values: np.ndarray, visible: np.ndarray) -> None:
        count = len(values)
        self._given = np.array([control.scale for control in limits.controls], float)  # NaN if none
        self._visible = visible & (self._given != 0)
        self.known = self._visible & (self._given > 0)
        self.curvatures = np.divide(UNIT_ERROR, self._given**2, out=np.zeros(count), where=self.known)
        self.measured = ~self._visible
        self.unseen = ~self._visible
        self.thresholds = np.zeros(count, bool)
        self.unjudged = np.zeros(count, bool)
        self.surveys = 0
        self._faint = np.zeros(count, bool)  # seen only together with others
        self._home = values
        self._leash = np.zeros(count)
        self._since = 0.0  # shots since the last survey
        self._wait = 0.0  # shots until the next round of this one
        self._debt = 0.0  # the cost of surveys, in shots, that the allowance has yet to pay

    @property
    def has_scales(self) -> bool:
        return bool(self.surveys or self.known[self._visible].all())

    @property
    def has_turn(self) -> bool:
        """Whether a survey may have its next round."""
        return self._wait <= 0

    @property
    def patience(self) -> float:
        """Of the next survey, in shots."""
        return _PATIENCE * 2 ** min(self.surveys, _DOUBLINGS)

    def scales(self, limits: Limits) -> np.ndarray:
        """What an agent's control of 1 is to be; 0 for a control that must stay."""
        most = np.minimum(_MOST_STEPS * limits.step, limits.span / 2)
        with np.errstate(divide="ignore"):
            scales = np.minimum(np.sqrt(UNIT_ERROR / self.curvatures), most)
        return np.where(self.known, self._given, scales * ((self.curvatures > 0) & ~self.unseen))

    def first_offsets(self, limits: Limits) -> np.ndarray:
        """Of a survey."""
        scales = self.scales(limits)
        offsets = np.where(scales > 0, scales / np.where(self.known, 1, 4), _FIRST * limits.span)
        return fitting(offsets, limits)

    def leashed(self, values: np.ndarray) -> np.ndarray:
        return values.clip(self._home - self._leash, self._home + self._leash)

    def strained(self, target: np.ndarray) -> np.ndarray:
        """Which controls the agent wants beyond their leash."""
        return (self.leashed(target) != target) & self.measured & ~self.unseen & ~self.thresholds

    def move_home(self, controls: np.ndarray, values: np.ndarray) -> None:
        self._home = np.where(controls, values, self._home)

    def forget(self, controls: np.ndarray) -> None:
        """The lab has changed these controls, so any doubt of them is settled anew."""
        self.measured = self.measured & ~(controls & self._visible & (self.unseen | self.unjudged))

    def pass_time(self, shots: float) -> None:
        self._since += shots
        self._wait -= shots
        self._debt = max(self._debt - ALLOWANCE * shots, 0)

    def pay_round(self, shots: float, cost: float) -> None:
        """The first survey is free, and the agent waits for it."""
        if self.surveys:
            self._wait = shots * (1 / _SHARE - 1)
            self._debt += cost

    def due(self, target: np.ndarray, contradicted: np.ndarray) -> np.ndarray:
        """Which controls to survey now, when the agent wants them at `target`."""
        if self._debt > 0:
            return ~self.measured
        in_doubt = self.strained(target) | (self.unseen & self._visible)
        has_paused = self._since > _PAUSE * self.patience
        has_own_scale = ~(self.known | self.unseen | self.thresholds)
        return ~self.measured | (contradicted & has_own_scale) | (in_doubt & has_paused)

    def learn(
        self, subjects: np.ndarray, found: Findings, best: np.ndarray, rate: float, limits: Limits
    ) -> None:
        """Take the findings of a survey, on a chip of this mean rate."""
        seen = found.seen | found.leaning | self.known
        doubtful = subjects & ~seen
        faint = doubtful & (self._faint | _are_seen_together(found, doubtful))
        unjudged = ~found.judged & (seen | faint)
        rises = _pooled(found, subjects & ~found.resolved & ~self.known)

        # A faint control may go as far as one like the others would clearly show a slope.
        slope_error = np.minimum(found.slope.error, found.readout_slope.error)
        reach = found.offsets * np.maximum(RESOLVED * slope_error / np.maximum(rises, 1e-9), 1)
        leash = np.where(seen, np.inf, faint * np.minimum(reach, limits.span / 4))
        leash = np.where(faint & self._faint, self._leash, leash)
        tolerated = rate * np.where(found.of_data, _TOLERATED_ON_DATA, _TOLERATED)
        leash = np.where(unjudged, np.minimum(leash, found.offsets * tolerated / found.hidden), leash)

        self.move_home(subjects & np.isinf(self._leash), best)
        is_new = subjects & ~self.known & ~(faint & self._faint)
        self.curvatures[is_new] = (rises / found.offsets**2)[is_new]
        self.unseen[subjects] = (doubtful & ~faint)[subjects]
        self.thresholds[subjects] = found.leaning[subjects]
        self.unjudged[subjects] = unjudged[subjects]
        self._faint[subjects] = faint[subjects]
        self._leash[subjects] = leash[subjects]
        self.measured = self.measured | subjects
        self.surveys += 1
        self._since = 0.0


def _mean_rise(found: Findings, controls: np.ndarray) -> tuple[float, float]:
    """That of the controls in this mask, and its standard error."""
    precisions = found.rise.error[controls] ** -2
    return float(np.average(found.rise.mean[controls], weights=precisions)), precisions.sum() ** -0.5


def _pooled(found: Findings, unresolved: np.ndarray) -> np.ndarray:
    """Each control's rise. Those that are lost in the noise are taken to be alike."""
    rises = found.rise.mean.copy()
    if unresolved.any():
        own = rises[unresolved]
        variances = found.rise.error[unresolved] ** 2
        mean = max(_mean_rise(found, unresolved))
        spread = max(own.var() - variances.mean(), 0) + mean**2
        rises[unresolved] = np.maximum(mean + spread / (spread + variances) * (own - mean), mean / 2)
    return rises


def _are_seen_together(found: Findings, doubtful: np.ndarray) -> bool:
    """Where the limits allow only weak probes, many controls may show together what none shows alone."""
    count = int(doubtful.sum())
    if not count:
        return False
    mean, error = _mean_rise(found, doubtful)
    chance = chdtrc(count, (found.slope_score[doubtful] ** 2).sum())
    are_all_too_weak = count > CROWD and count > 0.9 * len(doubtful)
    return bool(mean > RESOLVED * error or chance < _CHANCE or are_all_too_weak)
