"""Decide when a survey is worth its cost, and pass its verdict to the tracker."""

import numpy as np

from .account import MOST_DEBT, Account
from .level import Hint, LevelWatch
from .probes import CONTRASTS, WINDOWS
from .readings import Reader, Reading
from .survey import PATTERN, Survey, short_window, shots_to_resolve
from .tracker import Tracker

_ROUTINE = 0.25  # the share of the level that a survey at rest tests for drift
_PATIENCE = 8  # how many times its cost such a survey waits to have saved, once several have run
_ADVANCE = 1.5  # the information that probes may buy on credit, over that of a move as large as the level
_UNLIKE_FLOORS = 5.0  # log odds against the floors, if the hinted rise is the whole of the level
_LONGEST = 16  # a survey's window, in times `shots`


class Scout:
    """Surveys what the level hints at, and now and then the whole device while nothing is gained.

    Args:
        radius, shots: the agent's settings.

    Attributes:
        survey: the one that is under way, if any.
    """

    def __init__(self, reader: Reader, tracker: Tracker, account: Account, radius: float, shots: int) -> None:
        self._reader, self._tracker, self._account = reader, tracker, account
        self._radius, self._shots = radius, shots
        self._watch = LevelWatch(reader.weights)
        self.survey: Survey | None = None
        self._hint, self._routine = Hint(np.ones(len(reader.prices), bool), 0, sudden=False), False
        self._patience, self._saved, self._funds = 2.0, 0.0, 0.0
        self._rise = self._precision = 0.0

    def look(self, reading: Reading, radii: np.ndarray, shots: int) -> bool:
        """Take an update's reading without its probes' part. Return whether it may straddle a jump."""
        tracker, account = self._tracker, self._account
        expected = tracker.excess + (tracker.axes.curvature * radii**2).sum(axis=1) / 2
        hint = self._watch.check(*reading, tracker.unit, expected, tracker.gain)
        routine = _ROUTINE * tracker.explained_by(account.level)
        if hint is not None:
            at_stake = tracker.price(hint.gates[:, None] * hint.variance)
            funds = account.savings + at_stake * WINDOWS * self._shots
            if self._begin(hint, reading.noise * shots, funds):
                self._routine = False
                return hint.sudden and bool(hint.gates.all())
        elif account.resting and tracker.unsure() < routine / 2:
            # Drift that slows down, or that falling floors hide, never shows in the level.
            funds = (account.savings - max(self._saved, 0)) / self._patience
            hint = Hint(np.ones(len(radii), bool), routine, sudden=False)
            if self._begin(hint, reading.noise * shots, funds):
                self._routine, self._patience = True, min(self._patience + 1, _PATIENCE)
        return False

    def judge(self, survey: Survey, offsets: np.ndarray, reading: Reading) -> bool:
        """Take a batch of the survey. Return whether it has confirmed a move."""
        tracker, hint = self._tracker, self._hint
        survey.add(offsets, reading, tracker.belief.predict(offsets))
        self._account.savings -= self._cost(survey)
        hinted = hint.variance / max(tracker.explained_by(self._account.level), 1e-300)  # share of the level
        prior = _UNLIKE_FLOORS * min(hinted, 1) ** 2 * hint.gates.all()
        curvature, unsure = tracker.curvature(hint.gates), tracker.unsure(hint.gates)
        verdict = survey.verdict(curvature, unsure, hint.variance, prior)
        self._funds -= self._cost(survey)
        if verdict is None and self._funds > -self._cost(survey):
            return False
        moved, variance = verdict or (False, 0.0)
        if not hint.gates.all() and variance < hint.variance / 2:
            moved = False  # floors jump often, and a small gradient is no news to the filter
        if verdict and not self._routine:  # a hint that there were no funds to settle stays open
            self._watch.settle(hint, moved)
        if hint.gates.all() and (moved or hint.sudden):
            self._account.doubt()
        variance = min(variance, hint.variance)  # the level is the better gauge
        if moved:
            tracker.moved(hint.gates, variance, hint.sudden)
        self.finish(survey, variance * moved)
        return moved

    def finish(self, survey: Survey, variance: float) -> None:
        """Learn from a survey's batches. If it confirmed a move of `variance`, fund the first probes."""
        tracker = self._tracker
        if survey.gates.all():
            self._rise += survey.rise
            self._precision += survey.precision
            tracker.belief.scale = max(self._rise, np.sqrt(self._precision)) / self._precision
            self._saved = self._account.savings
        for offsets, reading in survey.batches:
            tracker.belief.observe(offsets, CONTRASTS, *reading)
        if variance:
            most = max(tracker.explained_by(self._account.level), variance)
            work = _ADVANCE / (tracker.information(reading.noise * survey.shots) * most)
            advance = tracker.price(survey.gates[:, None] * work)
            savings = self._account.savings  # a debt that no gain has repaid uses up the credit
            advance += min(savings, 0)
            limit = savings + MOST_DEBT * self._shots * self._account.level
            self._account.advance = max(min(advance, limit), 0)
        self.survey = None

    def _begin(self, hint: Hint, noise: np.ndarray, funds: float) -> bool:
        """Start to survey `hint` if `funds` cover it. `noise`, (groups,), is that of one shot."""
        if funds <= 0:
            return False
        square = hint.gates * self._tracker.target.shape[1] * self._radius**2
        curvature = self._tracker.curvature(hint.gates)
        needed = shots_to_resolve(self._reader.squared, square, noise, curvature, hint.variance)
        shots = max(int(min(needed, _LONGEST * self._shots)), short_window(self._account.level, self._shots))
        survey = Survey(self._reader, hint.gates, self._radius, shots)
        if funds <= self._cost(survey) * max(needed / shots, 1):
            return False
        self.survey, self._hint, self._funds = survey, hint, funds
        return True

    def _cost(self, survey: Survey) -> float:
        """Of one batch, in level times shots."""
        square = survey.gates[:, None] * survey.radius**2
        return np.count_nonzero(PATTERN) * survey.shots * self._tracker.price(square)
