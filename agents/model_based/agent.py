"""Choose what to measure: open with a survey, then track, and survey again when a move is suspected."""

from typing import Any, ClassVar

import numpy as np

from selfcal_gym import Problem, validation
from selfcal_gym.gates.signals import Signals

from ..base import SHOT_CHOICES, PairController, Presets, SearchSpace, tuned
from ..listening import Listener
from .account import Account
from .belief import Axes, Belief, Sensor
from .guard import Guard
from .level import Hint, LevelWatch, Normal
from .motion import DriftSelector
from .opening import Opening, Scales
from .pairs import PairReader
from .probes import AUDIT, WINDOWS, Simplices
from .readings import Reader, Reading
from .scout import Scout
from .spring import Spring
from .survey import PATTERN, Survey, short_window
from .tracker import Tracker

_GAIN, _MOST_GAIN = 0.035, 0.08  # the shares of its uncertainty that an update should remove
_LONGEST = 4  # a window, in times `shots`
_ALERT = 0.01  # the longest update, as a share of the mean time between jumps: a jump waits for its end


class ModelBased(PairController):
    """Fits a quadratic to every gate at once, takes Newton steps, and probes as widely as it is unsure.

    It measures the device's curvature, noise and drift for itself, so the defaults suit any code. It
    also measures what it gains, and waits at control 0 if it has raised the rate instead.

    Args:
        shots: how many to spend on each probe. It takes fewer just after a large move, and up to four times
            as many once it is sure.
        radius: the most by which a probe differs from `recommend()` in any control, and the longest step.
        exploration: the variance of the probes, as a share of the setpoint's variance.
        boost: added to `exploration` until a jump is recovered from. More is faster, and adds regret.

    >>> agent = ModelBased(Problem(incidence=[[1, 1, 0], [0, 1, 1]], params_per_gate=2), seed=0)
    >>> agent.tell(np.full((len(agent.ask()), 2), 0.05))
    >>> agent.recommend().shape
    (6,)
    """

    _applied: np.ndarray | None = None

    version = 5
    provenance = (
        "Designed, not trained. Beyond the common search, 74 inner constants were chosen on surface "
        "codes, BB 72 and the Rydberg device, on seeds that no ranking uses; those runs were not counted."
    )
    plain_parts = (
        *(Account, Guard, Opening, Listener, Scout, LevelWatch, Normal, Hint, Survey, Simplices),
        *(
            Tracker,
            Belief,
            Axes,
            Sensor,
            DriftSelector,
            Spring,
            Reader,
            Reading,
            PairReader,
            Signals,
            Problem,
        ),
    )
    presets: ClassVar[Presets] = tuned("model-based")
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "radius": [0.12, 0.16, 0.2, 0.3, 0.4],
        "exploration": [0.25, 0.35, 0.5, 0.7, 1.0, 1.5],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        radius: float = 0.16,
        exploration: float = 0.5,
        boost: float = 2.0,
    ) -> None:
        super().__init__(problem, seed, shots)
        self._set_shots = self._fewest_shots = self._usual_shots = self.shots
        self._measured = 0
        self._radius = self._checked_radius(radius)
        self._width = self._radius / 2  # of the widest simplex, in rms, so that few corners are clipped
        self._exploration = validation.number("exploration", exploration)
        self._boost = validation.number("boost", boost, 0)
        self._shape = (problem.num_gates, problem.params_per_gate)
        self._reader, self._account = Reader(problem), Account()
        self._pair_reader = PairReader(problem) if problem.num_pair_groups else None
        self._simplices = Simplices(self._rng, self._shape[1])
        self._opening: Opening | None = Opening(self._reader, self._shape[1], self._width, self.shots)
        self._guard = Guard(self.shots, credit=WINDOWS * _LONGEST * self.shots)
        self._check_row: int | None = None  # which of the asked probes is the guard's

    def tell(self, rates: Any, pairs: Any = None, applied: Any = None) -> None:
        """Learn from what was measured.

        Args:
            rates, pairs: (probes, detectors) and (probes, pair groups), from the same shots.
            applied: (probes, controls), where they were measured, if not at the probes.
        """
        self._applied = None
        if applied is not None and self._asked is not None:
            self._applied = validation.array("applied", applied, self._asked.shape).copy()
        super().tell(rates, pairs)

    @property
    def _survey(self) -> Survey | None:
        return (self._opening or self._scout).survey

    def _probes(self) -> np.ndarray:
        self._check_row = None
        if self._guard.paused:
            return np.tile(self._control, (WINDOWS, 1))
        probes = self._own_probes()
        if probes.any() and self._guard.wants_check(len(probes), self.shots):
            self._check_row = int(self._rng.integers(len(probes) + 1))
            return np.insert(probes, self._check_row, self._stepped_back(), axis=0)
        return probes

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        events = rates.sum(axis=1)
        own = np.arange(len(probes)) != self._check_row
        rested = self._guard.paused
        if rested or not probes.any():
            self._guard.record_rest(events, self.shots)
        else:
            check = None if self._check_row is None else float(events[self._check_row])
            self._guard.record_probes(events[own], self.shots, check)

        stepped_back = self._stepped_back()
        if not rested:
            applied = probes if self._applied is None else self._applied
            self._pairs = None if self._pairs is None else self._pairs[own]
            self._learn(applied[own], rates[own])
        if self._guard.paused:
            self._control = stepped_back

    def _stepped_back(self) -> np.ndarray:
        """The control that is nearest to 0 within `radius`."""
        return self._control - self._control.clip(-self._radius, self._radius)

    def _own_probes(self) -> np.ndarray:
        if survey := self._survey:
            probe = survey.radius * survey.gates[:, None] * self._signs(*self._shape)
            return self._control + np.outer(PATTERN, probe)
        if self._opening:
            return self._control[None]
        room = self._radius - np.abs(self._audit)
        offsets = self._simplices.draw(self._tracker.axes.vectors, self._radii).clip(-room, room)
        offsets += self._audit
        return self._control + offsets.swapaxes(0, 1).reshape(WINDOWS, -1)

    def _learn(self, probes: np.ndarray, rates: np.ndarray) -> None:
        self._measured += len(probes) * self.shots
        reading, survey = self._reader.read(rates, self.shots), self._survey
        controls = np.ascontiguousarray(probes.reshape(-1, *self._shape).swapaxes(0, 1))
        if self._opening is None:
            offsets = controls - self._tracker.target[:, None]
            if survey is None:
                self._track(offsets, reading, rates)
            elif self._scout.judge(survey, offsets, reading):
                self._usual_shots = self._fewest_shots
        elif survey is None:
            self._opening.listen(rates, reading)
        elif scales := self._opening.add(survey, controls, reading):
            self._start(scales, reading.noise * self.shots)
        if self._opening is None and self._survey is None:
            self._plan()
        self.shots = self._survey.shots if self._survey else self._usual_shots

    def _start(self, scales: Scales, noise: np.ndarray) -> None:
        self._tracker = Tracker(self._reader, self.problem, scales.curvature, noise, self._width)
        self._tracker.moved(scales.survey.gates, scales.variance, sudden=scales.moved)
        brief = _LONGEST * short_window(scales.level, self._set_shots)
        self._fewest_shots = self._usual_shots = min(brief, self._set_shots)
        self._account.level, self._opening = scales.level, None
        self._scout = Scout(self._reader, self._tracker, self._account, self._width, self._set_shots)
        self._scout.finish(scales.survey, scales.variance * scales.moved)

    def _track(self, offsets: np.ndarray, reading: Reading, rates: np.ndarray) -> None:
        tracker, reader, account = self._tracker, self._reader, self._account
        centre = (self._control.reshape(self._shape) - tracker.target)[:, None]
        predicted = tracker.belief.predict(np.hstack([offsets - self._audit, centre]))
        probed = predicted[:, :-1] - predicted[:, -1:]
        # A burst raises one window or two, and the audit three.
        levels = reader.level(reading.values - probed)
        raised = reader.level(reading.values)
        reading = reader.without_bursts(reading, levels - np.sort(levels)[WINDOWS // 2])
        rest = Reading(reading.values - probed, reading.noise)
        steps = reader.steps(rest)
        account.audit(self._stretch, *reader.along(Reading(rest.values - steps, rest.noise), AUDIT))
        account.earn(max(reader.level(rest.values).mean(), 0), self._cost, WINDOWS * self.shots)
        if self._scout.look(rest, self._radii, self.shots):
            return  # windows that straddle a jump teach nothing
        if self._pair_reader is None or self._pairs is None:
            reading = Reading(reading.values - steps, reading.noise)
            reader.learn_own(tracker.learn(offsets, reading, WINDOWS * self.shots, account.level))
        else:
            # A burst has raised rates and pairs by one share.
            calm = np.expm1(-reader.level(reading.values)) / np.minimum(np.expm1(-raised), -1e-300)
            rates, pairs = calm[:, None] * rates, calm[:, None] * self._pairs
            reading, sensor = self._pair_reader.read(rates, pairs, self.shots)
            misfit = tracker.learn(offsets, reading, WINDOWS * self.shots, account.level, sensor)
            self._pair_reader.learn(misfit)
        # When an update teaches little, longer windows lose nothing and save computing. When it would teach
        # much, the gates drown each other's signals, and more updates are worth more than longer windows.
        aim = _GAIN if self.shots >= self._set_shots else _MOST_GAIN
        shots = np.ceil(self.shots * np.clip(aim / max(tracker.gain, 1e-9), 0.7, 1.2))
        least = min(self.shots, self._set_shots) if tracker.gain < _MOST_GAIN else self._fewest_shots
        # Probes that the account has cut short need every shot that they can get.
        hurried = tracker.jumps and not self._starved
        alert = _ALERT * self._measured / WINDOWS / tracker.jumps if hurried else np.inf
        most = np.clip(alert, self._set_shots, _LONGEST * self._set_shots)
        self._usual_shots = int(np.clip(shots, least, most))

    def _plan(self) -> None:
        """Step the target, deploy as much of it as is trusted, and size the next probes to the budget."""
        tracker, account = self._tracker, self._account
        step = tracker.step(account.write_off())
        account.propose(*(tracker.price(tracker.axes.along(part) ** 2) for part in (tracker.target, step)))
        move = self._in_box(account.trust * tracker.target.ravel()) - self._control
        self._control = self._control + move.clip(-self._radius, self._radius)

        squares = np.minimum(tracker.wish(self._exploration, self._boost), self._width**2)
        wanted = max(tracker.price(squares), 1e-300)
        self._cost = account.allow(wanted, WINDOWS * self._usual_shots)
        self._starved = self._cost < wanted / 2
        self._radii = np.sqrt(squares / wanted * self._cost)
        farthest = max(np.abs(tracker.target).max(), 1e-300)
        # The random sign keeps a periodic drift from answering the audit.
        self._stretch = min(account.stretch(self._cost), self._width / farthest) * self._signs().item()
        self._audit = self._stretch * AUDIT[:, None] * tracker.target[:, None]
