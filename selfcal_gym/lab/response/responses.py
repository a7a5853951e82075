"""What is known of each control, how far that lets it move, and when it must be surveyed again."""

import numpy as np

from ..controls import Limits
from ..part import Part
from ..safety.budget import ALLOWANCE
from .survey import RESOLVED, Findings, fitting

UNIT_ERROR = 0.01  # that an agent's control of 1 adds to a gate, as on the simulated devices

_FIRST = 1 / 256  # of the safe range: the first offset
_MOST_STEPS = 14  # in an agent's unit, so that its narrow probes fit within `max_step` and use most of it
_TOLERATED = 1 / 6  # of the mean rate: hidden misreadings that do little harm, about half of a readout's own
_PATIENCE, _MOST_PATIENCE = 60_000, 1_000_000  # shots, which double with each survey of a control
_MOST_DOUBLINGS = 8
_PAUSE = 2  # times a survey's length, before the next
_RETRY = 250_000  # shots after which an unseen control is surveyed again; they double too


class Responses(Part):
    """Arrays are (controls,), in the lab's units.

    A control's *curvature* c is such that an offset x from its best value adds the error c x^2 to its gates.
    One that is in doubt has a *leash*: it stays so near its *home*, and is surveyed again if it strains.

    Attributes:
        measured: which controls have been surveyed, or need not be.
        unseen: which have moved no detector.
        thresholds: which lean a readout whose outcomes are mostly alike.
        unjudged: which may do so.
    """

    _STATE = (
        *("curvatures", "measured", "unseen", "thresholds", "unjudged", "home"),
        *("_faint", "_leash", "_surveys", "_rested", "_length", "_cost", "_since"),
    )

    def __init__(self, limits: Limits, values: np.ndarray, visible: np.ndarray) -> None:
        count = len(values)
        self._given = np.array([control.scale for control in limits.controls], float)  # NaN if none
        self._visible = visible & (self._given != 0)
        self.known = self._given > 0
        self.curvatures = np.divide(UNIT_ERROR, self._given**2, out=np.zeros(count), where=self.known)
        self.measured = ~self._visible
        self.unseen = ~self._visible
        self.thresholds = np.zeros(count, bool)
        self.unjudged = np.zeros(count, bool)
        self.home = values
        self._faint = np.zeros(count, bool)  # seen only together with others
        self._leash = np.zeros(count)
        self._surveys = np.zeros(count)
        self._rested = np.zeros(count)  # shots since its last
        self._length = 0.0  # of the last survey, in shots
        self._cost = 0.0
        self._since = 0.0

    @property
    def has_scales(self) -> bool:
        """Whether a survey has ended, or the lab gave every scale."""
        return bool(self._surveys.any() or self.known[self._visible].all())

    def scales(self, limits: Limits) -> np.ndarray:
        """What an agent's control of 1 is to be; 0 for a control that must stay."""
        most = np.minimum(_MOST_STEPS * limits.step, limits.span / 2)
        with np.errstate(divide="ignore"):
            scales = np.minimum(np.sqrt(UNIT_ERROR / self.curvatures), most)
        return np.where(self.known, self._given, scales * (self.measured & ~self.unseen))

    def leashed(self, values: np.ndarray) -> np.ndarray:
        return values.clip(self.home - self._leash, self.home + self._leash)

    def strained(self, target: np.ndarray) -> np.ndarray:
        """Which controls the agent wants beyond their leash."""
        return (self.leashed(target) != target) & self.measured & ~self.unseen & ~self.thresholds

    def move_home(self, controls: np.ndarray, values: np.ndarray) -> None:
        self.home = np.where(controls, values, self.home)

    def forget(self, controls: np.ndarray) -> None:
        """The lab has changed these controls, so any doubt of them is settled anew."""
        self.measured = self.measured & ~(controls & self._visible & (self.unseen | self.unjudged))

    def pass_time(self, shots: float, cost: float, in_survey: bool) -> None:
        if in_survey:
            self._length += shots
            self._cost += cost
        else:
            self._since += shots
            self._rested = self._rested + shots

    def due(self, target: np.ndarray, contradicted: np.ndarray) -> np.ndarray:
        """Which controls to survey now, when the agent wants them at `target`."""
        if self._since < max(_PAUSE * self._length, self._cost / ALLOWANCE):
            return ~self.measured
        forgotten = self.unseen & self._visible & (self._rested > _RETRY * 2**self._surveys)
        return ~self.measured | self.strained(target) | forgotten | (contradicted & ~self.known)

    def begin(self, subjects: np.ndarray, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, float]:
        """Begin a survey. Return its first offsets and its patience."""
        self.move_home(subjects & np.isinf(self._leash), values)
        self._length = 0.0
        self._cost = 0.0
        self._since = 0.0
        scales = self.scales(limits)
        offsets = np.where(scales > 0, scales / np.where(self.known, 1, 4), _FIRST * limits.span)
        patience = _PATIENCE * 2 ** self._surveys[subjects].max()
        return fitting(offsets, limits), float(min(patience, _MOST_PATIENCE))

    def learn(self, subjects: np.ndarray, found: Findings, rate: float, limits: Limits) -> None:
        """Take the findings of a survey, on a chip of this mean rate."""
        is_first = not self._surveys.any()
        seen = found.seen | found.leaning | self.known
        unresolved = subjects & ~found.resolved & ~self.known
        rises = _pooled(found, unresolved)
        # Where the limits allow only weak probes, many controls may show together what none shows alone.
        faint = _faint(found, subjects & ~seen & ~self._faint)
        unjudged = ~found.judged & (seen | faint)

        leash = np.where(faint, np.minimum(limits.step, limits.span / 4), np.where(seen, np.inf, 0))
        leash = np.where(unjudged, np.minimum(leash, found.offsets * _TOLERATED * rate / found.hidden), leash)

        measured = subjects & ~self.known
        self.curvatures[measured] = (rises / found.offsets**2)[measured]
        self.unseen[subjects] = (~seen & ~faint)[subjects]
        self.thresholds[subjects] = found.leaning[subjects]
        self.unjudged[subjects] = unjudged[subjects]
        self._faint[subjects] = faint[subjects]
        self._leash[subjects] = leash[subjects]
        self._surveys = np.minimum(self._surveys + subjects, _MOST_DOUBLINGS)
        self._rested[subjects] = 0
        self.measured = self.measured | subjects
        self._cost *= not is_first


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


def _faint(found: Findings, doubtful: np.ndarray) -> np.ndarray:
    """The doubtful controls that may have the mean rise of them all, if that is resolved."""
    if not doubtful.any():
        return doubtful
    mean, error = _mean_rise(found, doubtful)
    return doubtful & (mean > RESOLVED * error) & (found.rise.mean + RESOLVED * found.rise.error > mean)
