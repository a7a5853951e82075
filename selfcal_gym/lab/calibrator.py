"""The loop: which probes to ask for, which shots to believe, and when to move the controls."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import stim

from .. import validation
from ..agent import Agent
from ..circuits.codes.template import lines_of
from ..circuits.codes.user_circuit import circuit_of
from . import state_file
from .batch import Batch, Probe
from .controls import Control, Limits, checked_controls, listing
from .detectors import Detectors
from .guard import Guard
from .history import History, history_state, restore_history
from .response import Survey
from .shots import ShotReader
from .steering import AgentFailure, Steering
from .wiring import wire

_REST = 2000  # shots in each of the guard's two windows, when they run alone
_WATCH, _LEAST_WATCH = 1 / 8, 125  # otherwise their share of the batch's other shots, and their fewest
_RETRIES = 2  # of a window that looks like a burst, after which it is believed
_SEEN = 0.25  # the share of a control's effect that sound detectors must show, or it is held
_STALL = 10  # times in a row that nothing came back, at which the loop says so


class Calibrator:
    """Calibrates a chip from the shots of its error correction, with any agent, within the lab's limits.

    It first measures how strongly each control acts. Then it passes on the agent's probes, as far as they
    are allowed and pay for themselves. It goes back if the controls do harm, sets broken detectors aside,
    and sits out bursts. It reports such things as warnings, and keeps them in `history`.

    Args:
        circuit: a `stim.Circuit` or the path of one, with or without noise.
        controls: a `Control` for each number that the loop may set, up to 5,000.
        agent: a class such as `ModelBased`, or any factory of `(problem, seed)`. A class runs with its
            preset `lab`, if it has one. `functools.partial` gives it other settings.
        seed: fixes the probes and the agent.
        pairs: whether an agent that takes pairs of detectors gets them.

    Attributes:
        controls: as given.
        history: values, rates and warnings over time.
        shots: how many it has been told.

    >>> from selfcal_agents import ModelBased
    >>> from selfcal_gym.lab import SimulatedInstrument
    >>> instrument = SimulatedInstrument(seed=0)
    >>> loop = Calibrator(instrument.circuit, instrument.controls, ModelBased, seed=0)
    >>> for probe in loop.ask():
    ...     loop.tell(probe, events=instrument.run(probe.values, probe.shots))
    >>> instrument.set(loop.best())
    """

    def __init__(
        self,
        circuit: stim.Circuit | str | os.PathLike[str],
        controls: Sequence[Control],
        agent: Callable[..., Agent],
        seed: int | None = None,
        *,
        pairs: bool = True,
    ) -> None:
        self.controls, circuit = checked_controls(controls), circuit_of(circuit).copy()
        self._seed = validation.integer("seed", np.random.SeedSequence().entropy if seed is None else seed, 0)
        self._pairs = validation.choice("pairs", pairs, (False, True))
        self._wiring = wiring = wire(circuit, self.controls, pairs)
        self._circuit, self._reader = "\n".join(map(str, lines_of(circuit))), ShotReader(circuit)
        self._limits, self._best = Limits(self.controls), np.array([each.value for each in self.controls])
        self._steering, self._rng = (
            Steering(agent, wiring, self._seed, self._best),
            np.random.default_rng(self._seed),
        )
        self._detectors, self.shots = Detectors(circuit.num_detectors), 0
        self.history = History(self._limits.names, circuit.num_detectors)
        self._effects = wiring.problem.incidence[:, wiring.gates]  # (detectors, controls)
        self._held = self._effects.sum(axis=0) == 0
        self._survey: Survey | None = Survey(wiring, self._limits, ~self._held)
        self._guard: Guard | None = None
        self._returning, self._empty, self._news = False, 0, list[str]()
        self._batch = self._planned(0, rest=True)
        if self._held.any():
            self._news.append(f"No detector sees these controls, so they stay: {self._names(self._held)}")
        self._report()

    @property
    def scales(self) -> dict[str, float] | None:
        """What the agent's control of 1 is in each control's unit; `None` until that has been measured."""
        return None if self._survey else self._limits.named(self._steering.scales)

    def best(self) -> dict[str, float]:
        """The values to run the chip at, by name. They change only when the last open probe is told."""
        return self._limits.named(self._best)

    def ask(self) -> list[Probe]:
        """The list of each `Probe` that is still to be told; never empty. Asking changes nothing."""
        return self._batch.probes(self._limits)

    def tell(
        self,
        probe: Probe,
        events: Any = None,
        *,
        measurements: Any = None,
        sweep: Any = None,
        applied: Mapping[str, float] | None = None,
    ) -> None:
        """Take the shots of one probe, however many came back. A `ValueError` leaves the loop as it was.

        Args:
            probe: one from `ask`. Tell each once, in any order.
            events: (shots, detectors), booleans or zeros and ones. Masked shots are left out.
            measurements: (shots, measurements), the raw results, in place of `events`.
            sweep: (shots, sweep bits), with `measurements` if the circuit has any.
            applied: the values that the instrument set, for any controls that differ from the probe's.
        """
        batch, problem = self._batch, self._wiring.problem
        values = batch.values[batch.window_of(probe, self._limits)]
        values = values if applied is None else self._limits.changed(values, applied, "applied")
        raw = self._reader.events(events, measurements, sweep)
        events = self._detectors.patched(raw, [self._seed, probe.number])
        hears = self._steering.hears_pairs
        counted = hears and len(raw) and not self._survey
        pairs = problem.pair_rates(events) if counted else np.zeros(hears * problem.num_pair_groups)
        batch.add(probe, values, raw, events, pairs)
        self.shots += len(raw)
        if not batch.waiting:
            self._close(batch)
            self._report()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the loop to a file, also while probes are open.

        Args:
            path: the file, which is replaced whole or left as it was.
        """
        parts = {
            "steering": self._steering,
            "detectors": self._detectors,
            "survey": self._survey,
            "guard": self._guard,
            "batch": self._batch,
        }
        state = {name: part and part.state() for name, part in parts.items()}
        state["loop"] = {
            "shots": self.shots,
            "best": self._best,
            "held": self._held,
            "returning": self._returning,
            "empty": self._empty,
            "news": self._news,
            "rng": self._rng,
        }
        state["history"] = history_state(self.history)
        arguments = self._circuit, list(self.controls), self._seed, self._pairs
        state_file.write(path, state_file.SavedLoop(*arguments, state, self._steering.saved_agent()))

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], agent: Callable[..., Agent] | None = None, *, trust: bool = False
    ) -> "Calibrator":
        """The loop of `save`, with its scales, its history and its open probes. No code from the file runs.

        Within one release, `model-based`, `learned` and `masked-spsa` go on exactly as they would have. Where
        the state of a shipped agent cannot be had, a new one starts from the best values.

        Args:
            path: a file from `save`, of this release or an earlier one.
            agent: a new one to start from the best values. An agent of your own needs this, or `trust`.
            trust: unpickle the file's agent, so that any agent of this release goes on exactly. That can
                run any code.

        Returns:
            The loop.
        """
        trust = validation.choice("trust", trust, (False, True))
        saved = state_file.read(path)
        try:
            factory = saved.agent.factory(trust) if agent is None else agent
        except ValueError as error:
            raise ValueError(f"cannot load {path}: {error}") from error
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "after 0 shots")  # the history has these already
            loop = cls(
                circuit_of({"stim": saved.circuit}), saved.controls, factory, saved.seed, pairs=saved.pairs
            )
        try:
            loop._restore_parts(saved.state)
            exact, resumed = (
                saved.agent.resumed(loop._wiring.problem, trust) if agent is None else (False, None)
            )
        except state_file.DAMAGE as error:
            raise state_file.damaged(path, error) from None
        if exact:
            loop._steering.resume(resumed)
        else:
            loop._start_new_agent(announce=agent is None)
        return loop

    def _restore_parts(self, state: Mapping[str, Any]) -> None:
        own = state["loop"]
        self.shots = validation.integer("its shots", own["shots"], 0)
        self._best = validation.array("its best values", own["best"], self._best.shape)
        if (self._best < self._limits.low).any() or (self._best > self._limits.high).any():
            raise ValueError("its best values are outside its limits")
        self._held = validation.array("its held controls", own["held"], self._best.shape) > 0
        self._returning = bool(own["returning"])
        self._empty = int(own["empty"])
        self._news = list(own["news"])
        self._rng = own["rng"]
        self._steering.restore(state["steering"])
        self._detectors.restore(state["detectors"])
        restore_history(self.history, state["history"])
        if self._survey and state["survey"]:
            self._survey.restore(state["survey"])
        else:
            self._survey = None
            self._guard = Guard(self._best, np.zeros(len(self._best)), 0.0)
            self._guard.restore(state["guard"])
        batch = state["batch"]
        size = self._wiring.problem.num_detectors
        values = validation.array("its probes", batch["values"], (len(batch["shots"]), len(self._best)))
        self._batch = Batch(values, batch["shots"], 0, (size, batch["counts"].shape[1] - size))
        self._batch.restore(batch)

    def _start_new_agent(self, announce: bool) -> None:
        """The open probes stay, and what the old agent asked of them is not passed on."""
        self._steering.restart(self._steering.target if self._returning else self._best)
        self._batch.drop_pairs(self._steering.hears_pairs * self._wiring.problem.num_pair_groups)
        if announce and not self._survey:
            self._news.append(
                "A new agent starts from the best values, since the saved one is of another release, or "
                "needs trust=True"
            )
            self._report()

    # A batch is the probes of the survey or of the agent, if any, and then the guard's two windows.

    def _close(self, batch: Batch) -> None:
        """Every probe of the batch has been told."""
        self._empty = 0 if batch.got.all() else self._empty + 1
        if self._empty == _STALL:
            self._news.append(f"A probe has had no shots {_STALL} times in a row; the loop waits for it")
        if batch.reopen():
            return
        detectors, watched = self._detectors, batch.got[-2:].sum()
        aside, events = detectors.aside, batch.raw[-2:]
        # A detector that only the present controls saturate is not broken.
        counts = np.where(events[1] < events[0] / 3, events[1] * watched / batch.got[-1], events.sum(axis=0))
        trusted = detectors.review(counts, watched, batch.got.sum(), self._news)
        if not np.array_equal(aside, detectors.aside):
            trusted, self._held = False, ~detectors.aside @ self._effects <= _SEEN * self._effects.sum(axis=0)
        if self._returning:
            self._step_back()
        elif not trusted or detectors.blind:
            trusted = False
        elif self._survey:
            self._survey_step(self._survey, batch)
        else:
            trusted = self._steering_step(batch)
        if batch.reopen():
            return
        rate = self._guard.rate if self._guard else detectors.usual.mean()
        self.history.add(self.shots, rate, self._best, batch.raw[-2] / batch.got[-2])
        self._batch = self._planned(batch.following, rest=not trusted)

    def _survey_step(self, survey: Survey, batch: Batch) -> None:
        self._detectors.learn(batch.raw[-2:].sum(axis=0), batch.got[-2:].sum())
        usual = self._detectors.usual
        if len(batch.got) > 2:
            survey.tell(
                batch.applied[:-2] - self._best, batch.rates[:-2, : len(usual)], batch.got[:-2], usual
            )
        if survey.done:
            self._steering.scales, self._survey = survey.scales(), None
            self._guard = Guard(self._best, survey.costs(), usual.mean())

    def _steering_step(self, batch: Batch) -> bool:
        """Return whether the chip is calm."""
        guard, size, shots = self._guard, self._wiring.problem.num_detectors, batch.got
        assert guard is not None
        totals = batch.counts[:, :size].sum(axis=1)
        rates, values = totals / size / shots, batch.applied
        # In a burst the shots scatter more, so the calmer of the two windows gives the spread.
        spreads = (batch.squares[-2:] + 1) * shots[-2:] / (totals[-2:] + 1) ** 2 - 1
        spread = max(spreads.min(), 0.5 / (guard.rate * size))
        high = guard.high(values, rates, shots, spread)
        if high[-2:].all():
            guard.wait(rates[-2], shots[-2:].sum())
            return False
        if (doubted := high & (batch.retries < _RETRIES)).any():
            batch.discard(doubted)
            return True
        self._detectors.learn(batch.raw[-2], shots[-2])
        guard.pay(rates, shots)
        if guard.harmed(batch.values, rates, shots, spread, self._news):
            self._steering.restart(guard.anchor)
            self._step_back()
            return True
        if len(shots) > 2 and self._steering.is_waiting:
            self._with_agent(lambda: self._steering.tell(batch.rates[:-2], values[:-2]))
        self._steering.pin(self._held, self._best)
        self._best = self._limits.toward(self._steering.target, self._best)
        if self._steering.at_edge:
            self._steering.restart(self._best)
        return True

    def _step_back(self) -> None:
        anchor = self._steering.target  # where the next agent starts
        self._best = self._limits.toward(anchor, self._best)
        self._returning = not np.array_equal(self._best, anchor)

    def _planned(self, first: int, rest: bool) -> Batch:
        best, guard, problem = self._best, self._guard, self._wiring.problem
        wanted = None
        if self._survey and not rest:
            wanted = self._survey.ask(best, self._detectors.usual, self._rng)
        elif guard and guard.solvent and not (rest or self._returning):
            wanted = self._with_agent(self._steering.ask)
        probes, shots = wanted or (np.zeros((0, len(best))), 0)
        watch = int(np.clip(_WATCH * shots * len(probes), _LEAST_WATCH, _REST))
        watch = watch if wanted or self._returning else _REST
        values = np.vstack([np.where(self._held, best, probes), best, guard.anchor if guard else best])
        columns = problem.num_detectors, self._steering.hears_pairs * problem.num_pair_groups
        counts = np.array([shots] * len(probes) + [watch] * 2)
        return Batch(self._limits.toward(values, best), counts, first, columns)

    def _with_agent(self, call: Callable[[], Any]) -> Any:
        """Its result, or `None` if the agent fails."""
        try:
            return call()
        except AgentFailure as error:
            assert self._guard is not None
            self._news.append(f"The agent failed, and a new one will start from the best values. {error}")
            self._steering.restart(self._best)
            self._guard.suspend()
            return None

    def _names(self, controls: np.ndarray) -> str:
        return listing([self._limits.names[number] for number in np.flatnonzero(controls)])

    def _report(self) -> None:
        """Warn last of all, since a warning may be set to raise."""
        news, self._news = self._news, []
        for text in news:
            self.history.warn(self.shots, text)
        for text in news:
            warnings.warn(f"after {self.shots:,} shots: {text}", stacklevel=3)
