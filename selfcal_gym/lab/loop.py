"""The loop's state and its rules: what a batch leads to, and which batch comes next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import stim

from ..agent import Agent
from .batch import BACK, PRESENT, PROBES, Batch, Tally, Windows
from .controls import Limits
from .holds import Holds
from .part import Part
from .progress import Progress
from .response.audit import Audit
from .response.readouts import Readouts
from .response.responses import Responses
from .response.survey import Survey
from .response.thresholds import Thresholds
from .safety.budget import Budget
from .safety.detectors import Detectors
from .safety.guard import Guard, Verdict
from .shots import Shots
from .steering import AgentFailure, Steering
from .wiring import wire

_REST = 2000  # shots in each of the last two windows, when they run alone
_WATCH, _LEAST_WATCH = 1 / 8, 125  # otherwise their share of the batch's other shots, and their fewest
_RETRIES = 2  # of a window that looks like a burst, after which it is believed
_RESCALE = 2.0  # the factor by which a scale must change for the agent to start again on it


class Settings(NamedTuple):
    """The arguments of a `Calibrator` that are plain values."""

    seed: int
    pairs: bool
    min_shots: int = 1
    latency: int = 0
    as_is: bool = False


class Loop(Part):
    """A batch is the probes of a survey, of the thresholds or of the agent, and then the guard's two windows.

    Attributes:
        best: (controls,).
        withdrawn: the numbers of probes that were open when the lab changed a control.
        news: warnings that are yet to be given.
        stalled: why the loop cannot go on, if so.
    """

    _STATE = (
        *("best", "batch", "withdrawn", "news", "stalled", "_earlier_shots", "_is_returning"),
        *("steering", "detectors", "responses", "survey", "thresholds", "audit", "guard", "budget"),
        *("holds", "progress"),
    )

    def __init__(
        self, circuit: stim.Circuit, limits: Limits, agent: Callable[..., Agent], settings: Settings
    ) -> None:
        self.limits = limits
        self.settings = settings
        timing = {"min_shots": settings.min_shots, "latency": settings.latency}
        self.wiring = wiring = wire(circuit, limits.controls, settings.pairs, **timing)
        self.best = limits.allowed(np.array([control.value for control in limits.controls]))
        self.steering = Steering(agent, wiring, settings.seed, self.best)

        self._readouts = Readouts(circuit, limits.controls)
        self.responses = Responses(limits, self.best, visible=wiring.prices > 0)
        self.survey = Survey(wiring, self._readouts)
        self.thresholds = Thresholds(wiring, self._readouts)
        self.audit = Audit(wiring)
        self.detectors = Detectors(circuit.num_detectors)
        self.guard = Guard(self.best)
        self.budget = Budget(settings.min_shots)
        self.holds = Holds(wiring.effects)
        self.progress = Progress()

        self.withdrawn: list[int] = []
        self.news: list[str] = []
        self.stalled: str | None = None
        self._earlier_shots = 0  # than those of this batch
        self._is_returning = False
        self.steering.scales = self.responses.scales(limits)
        self._begin_survey(~self.responses.measured)
        self._take_stock()
        self.batch = self._planned(0, must_rest=True)

    @property
    def shots(self) -> int:
        return self._earlier_shots + self.batch.heard

    @property
    def _reads_outcomes(self) -> bool:
        return self.batch.purpose == "thresholds" or (
            self.batch.purpose == "survey" and self.survey.reads_outcomes
        )

    def tally(self, number: int, shots: Shots, shift: np.ndarray) -> Tally:
        """Sum up the shots of a probe, which ran at values that were off by `shift`."""
        count = len(shots.events)
        events = self.detectors.patched(shots.events, [self.settings.seed, number])
        raw = shots.events.sum(axis=0)
        counts = raw if events is shots.events else events.sum(axis=0)
        squares = float((events.sum(axis=1, dtype=float) ** 2).sum())
        tally = Tally(count, count * shift if shift.any() else 0, raw, counts, squares)
        if count and self.batch.purpose == "agent" and self.steering.hears_pairs:
            return tally._replace(pairs=count * self.wiring.problem.pair_rates(events))
        if count and self._reads_outcomes:
            return tally._replace(contexts=self._readouts.tally(shots, events))
        return tally

    def close(self) -> Windows | None:
        """Every probe has been told. Return what the batch measured, or `None` if it needs more probes."""
        batch = self.batch
        self.progress.note_answers(bool(batch.total("shots").all()))
        if batch.reopen():
            self._take_stock()
            return None
        windows = Windows(batch)
        before = self.best
        is_calm = self._detectors_are_sound(windows)
        if self._is_returning:
            self._step_back()
        elif is_calm and batch.purpose == "survey":
            self._hear_survey(windows)
        elif is_calm:
            is_calm = self._hear_steering(windows)
        if batch.reopen():
            return None

        moved = (windows.applied[PROBES] != windows.applied[PRESENT]).any()
        self.progress.note_batch(windows.shots.sum(), was_useful=is_calm and moved)
        if (self.best != before).any():
            self.progress.note_move()
        self._next_batch(must_rest=not is_calm)
        return windows

    def update(self, number: int, limits: Limits, value: float | None, hold: bool | None) -> None:
        """The lab has changed one control. The open probes are withdrawn."""
        changed = np.arange(len(self.best)) == number
        before = self.best
        self.limits = limits
        self.best = limits.allowed(before if value is None else np.where(changed, value, before))
        if (self.best != before).any():
            self.responses.move_home(changed, self.best)
            self.progress.note_move()
        self.steering.pin(changed, self.best)
        self.guard.exempt(changed, self.best)
        self.thresholds.forget(changed & self.responses.thresholds)
        self.responses.forget(changed)
        if hold is not None:
            self.holds.by_lab[number] = hold
        if self.responses.measured[number]:
            self._rescale()
        self.withdrawn += self.batch.open
        self._next_batch(must_rest=not self.detectors.usual.any())

    def drop(self, number: int, shots: int) -> None:
        """A probe that was withdrawn has been told."""
        self.withdrawn.remove(number)
        self._earlier_shots += shots

    def replace_agent(self) -> None:
        """The open probes stay, and what the old agent asked of them is not passed on."""
        self.steering.restart(self.best)

    # What a batch leads to.

    def _detectors_are_sound(self, windows: Windows) -> bool:
        detectors = self.detectors
        aside = detectors.aside
        present, back = windows.raw[PRESENT:]
        watched = windows.shots[PRESENT:].sum()
        # A detector that only the present controls saturate is not broken.
        counts = np.where(back < present / 3, back * watched / windows.shots[BACK], present + back)
        are_trusted = detectors.review(counts, watched, windows.shots.sum(), self.news)
        return are_trusted and np.array_equal(aside, detectors.aside) and not detectors.blind

    def _hear_survey(self, windows: Windows) -> None:
        survey = self.survey
        cost = self._account(windows)
        self.responses.pay_round(windows.shots.sum(), cost)
        survey.tell(windows, self.limits)
        if survey.open.any():
            return
        found = survey.findings()
        rate = self.detectors.usual.mean()
        self.responses.learn(survey.subjects, found, self.best, rate, self.limits)
        self.thresholds.adopt(survey.subjects & found.leaning, found, self.limits)
        self.audit.forget(survey.subjects)
        if (thresholds := survey.subjects & found.leaning).any():
            self.news.append(
                "These controls act like readout thresholds, which can hide errors. The loop steers them "
                f"itself, and weighs both outcomes equally: {self.limits.listed(thresholds)}"
            )
        survey.end()
        self._rescale()
        self.guard.costs = self.responses.curvatures * self.wiring.prices

    def _hear_steering(self, windows: Windows) -> bool:
        """Return whether the chip is calm."""
        if not self.guard.has_started:
            self.guard.start(self.progress.present.value or windows.mean_rates[PRESENT])
        is_tuning = self.batch.purpose == "thresholds"
        high = self.guard.too_high(windows)
        high[PROBES] &= not is_tuning  # the curvatures say little of what a threshold costs
        if high[PRESENT:].all():
            self.guard.wait(windows)
            return False
        if (doubted := high & (self.batch.retries < _RETRIES)).any():
            self.batch.discard(doubted)
            return True

        cost = self._account(windows)
        self.budget.pay(0 if is_tuning else cost, windows.shots.sum() + self.settings.latency)
        self._act_on(self.guard.judge(windows, *self.batch.values[PRESENT:]))
        if self._is_returning:
            self._step_back()
        elif is_tuning:
            self._move_thresholds(windows, cost)
        else:
            self._follow_agent(windows)
        return True

    def _account(self, windows: Windows) -> float:
        """Learn the usual rates from a calm batch. Return what its probes cost, in shots."""
        self.detectors.learn(windows.raw[PRESENT], windows.shots[PRESENT])
        self.progress.hear(windows, self.settings.latency)
        extra = windows.shots[PROBES] @ (windows.mean_rates[PROBES] - windows.mean_rates[PRESENT])
        cost = float(extra / max(self.progress.present.value, 1e-9))
        elapsed = windows.shots.sum() + self.settings.latency
        self.responses.pass_time(elapsed)
        self.thresholds.pass_time(elapsed)
        return cost

    def _act_on(self, verdict: Verdict) -> None:
        match verdict.kind:
            case "harm":
                self.news.append(
                    "The controls did harm: the rate stayed above that of the best known ones, measured side "
                    "by side. Going back to those, with a new agent"
                )
                self.budget.charge_harm(verdict.size)
                self._is_returning = True
            case "drift":
                rose = f"The rate rose by {verdict.size:.0%}"
                self.news.append(f"{rose}, at the best known controls too: the chip has drifted")
                self.budget.credit_drift(verdict.size)
            case "gain":
                self.budget.credit_gain(verdict.size)

    def _step_back(self) -> None:
        before = self.best
        self.best = self.limits.toward(self.guard.anchor, before)
        self._is_returning = (self.best != before).any() and (self.best != self.guard.anchor).any()
        self.steering.restart(self.best)

    def _move_thresholds(self, windows: Windows, cost: float) -> None:
        before = self.best
        self.best = self.thresholds.tell(self._tuned, windows, cost, before, self.limits)
        if (self.best != before).any():
            self.guard.expect_change()

    def _follow_agent(self, windows: Windows) -> None:
        steering = self.steering
        responses = self.responses
        if self.batch.purpose == "agent" and steering.is_waiting:
            self.audit.hear(windows, responses.curvatures)
            try:
                steering.tell(windows.rates[PROBES], windows.mean("pairs")[PROBES], windows.applied[PROBES])
            except AgentFailure as error:
                self._note_failure(error)
        wanted = np.where(self._stopped | responses.thresholds, self.best, responses.leashed(steering.target))
        self.best = self.limits.toward(wanted, self.best)
        if (steering.at_edge & self._steered).any():
            steering.restart(self.best)

    def _note_failure(self, error: AgentFailure) -> None:
        self.news.append(f"The agent failed, and a new one will start from the best values. {error}")
        self.steering.restart(self.best)
        self.budget.charge_failure()

    def _rescale(self) -> None:
        """Take the scales that are new or far off. An agent cannot go on in other units."""
        old = self.steering.scales
        new = self.responses.scales(self.limits)
        differs = (new > _RESCALE * old) | (old > _RESCALE * new)
        self.steering.scales = np.where(differs, new, old)
        if (changed := differs & self._steered & (old > 0)).any():
            self.news.append(f"These controls have new scales: {self.limits.listed(changed)}")
        if (differs & self._steered).any():
            self.steering.restart(self.best)

    # Who may move each control.

    @property
    def _stopped(self) -> np.ndarray:
        """The controls that nothing may move."""
        return self.holds.by_lab | self.holds.hidden(self.detectors.aside)

    @property
    def _tuned(self) -> np.ndarray:
        return self.responses.thresholds & ~self._stopped

    @property
    def _steered(self) -> np.ndarray:
        """Those that the agent may move."""
        responses = self.responses
        return responses.measured & ~(responses.unseen | responses.thresholds | self._stopped)

    def _take_stock(self) -> None:
        """Say which controls are held, and whether the loop is stalled, if that is news."""
        self.news += self.holds.review(
            self.responses, self.detectors.aside, self.steering.target, self.limits
        )
        stalled = self._why_stalled()
        if stalled and not self.stalled:
            self.news.append(f"The loop is stalled: {stalled}")
        self.stalled = stalled

    def _why_stalled(self) -> str | None:
        if self.progress.lacks_shots:
            return "a probe has had no shots many times in a row, and the loop waits for it"
        if self.detectors.blind:
            return "over half of the detectors are set aside"
        if not (self._steered.any() or self.survey.subjects.any()):
            return None if self._tuned.any() else "every control is held"
        if not self.progress.is_idle:
            return None
        if not self.budget.is_solvent:
            return "the agent's probes and mistakes have cost more than it gained, and it must wait"
        return (
            "no probe has differed from the best values for long. If the instrument rounds, give each "
            "control its resolution"
        )

    # Which batch comes next.

    def _next_batch(self, must_rest: bool) -> None:
        self.survey.drop(self._stopped)
        self.steering.pin(~self._steered, self.best)
        self.guard.exempt(~self._steered, self.best)
        if not (self.survey.subjects.any() or self._is_returning):
            self._begin_survey(self.responses.due(self.steering.target, self.audit.contradicted))
        self._take_stock()
        self._earlier_shots += self.batch.heard
        self.batch = self._planned(self.batch.following, must_rest)

    def _begin_survey(self, due: np.ndarray) -> None:
        if (subjects := due & ~self._stopped).any():
            responses = self.responses
            self.survey.start(
                subjects, responses.known, responses.first_offsets(self.limits), responses.patience
            )

    def _planned(self, first: int, must_rest: bool) -> Batch:
        best = self.best
        rng = np.random.default_rng([self.settings.seed, first, 0])
        purpose = self._whose_turn()
        wanted = None if must_rest else self._probes_for(purpose, rng)
        probes, shots = wanted or (np.zeros((0, len(best))), 0)
        if not wanted and purpose != "survey":
            purpose = "rest"

        longest = max(_REST, _WATCH * self.settings.latency)
        watch = np.clip(_WATCH * shots * len(probes), _LEAST_WATCH, longest)
        watch = watch if len(probes) or self._is_returning else longest
        back = best if purpose == "survey" else self.limits.toward(self.guard.anchor, best)
        counts = np.array([shots] * len(probes) + [int(watch)] * 2).clip(self.settings.min_shots)
        return Batch(purpose, np.vstack([probes, best, back]), counts, first, self.settings.min_shots)

    def _whose_turn(self) -> str:
        agent_may_probe = self._steered.any() and self.budget.is_solvent
        if self._is_returning:
            return "rest"
        if self.survey.subjects.any() and (self.responses.has_turn or not agent_may_probe):
            return "survey"
        if self._tuned.any() and self.thresholds.is_due:
            return "thresholds"
        return "agent" if agent_may_probe else "rest"

    def _probes_for(self, purpose: str, rng: np.random.Generator) -> tuple[np.ndarray, int] | None:
        """Their values, within the limits, and the shots of each."""
        best = self.best
        if purpose == "survey" and self.survey.open.any():
            probes, shots = self.survey.ask(best, self.detectors.usual, rng)
            return self.limits.toward(probes, best), shots
        if purpose == "thresholds":
            probes, shots = self.thresholds.ask(self._tuned, best, rng)
            return self.limits.toward(probes, best), shots
        if purpose == "agent":
            try:
                probes, shots = self.steering.ask()
                return np.where(self._steered, self.limits.toward(probes, best, rng), best), shots
            except AgentFailure as error:
                self._note_failure(error)
        return None
