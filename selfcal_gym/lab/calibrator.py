"""The loop as a lab calls it: its arguments checked, and each change made whole or not at all."""

import contextlib
import copy
import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import stim

from .. import validation
from ..agent import Agent
from ..circuits.codes.template import lines_of
from ..circuits.codes.user_circuit import circuit_of
from .batch import PRESENT, Probe, Windows
from .controls import Control, Limits, checked_controls
from .history import History, history_state
from .loop import Loop, Settings
from .saving import state_file
from .saving.saved_agent import SavedAgent
from .shots import ShotReader
from .steering import MAX_SHOTS

MAX_LATENCY = 10**8

_CHECKED, _FEWEST_CHECKED = 4000, 100  # the first shots, which are checked, if a probe has so many


class Calibrator:
    """Calibrates a chip from the shots of its error correction, with any agent, within the lab's limits.

    It first measures how strongly each control acts. Then it passes on the agent's probes, as far as they
    are allowed and pay for themselves. It goes back if the controls do harm, sets broken detectors aside,
    and sits out bursts. It keeps readout thresholds from the agent, since they can hide errors. It reports
    such things as warnings, and keeps them in `history`.

    Args:
        circuit: a `stim.Circuit` or the path of one, with or without noise.
        controls: a `Control` for each number that the loop may set, up to 5,000.
        agent: a class such as `ModelBased`, or any factory of `(problem, seed)`. A class runs with its
            preset `lab`, if it has one. `functools.partial` gives it other settings.
        seed: fixes the probes and the agent.
        pairs: whether an agent that takes pairs of detectors gets them.
        min_shots: the fewest shots of a probe, such as those of one job.
        latency: what each batch costs beside its probes, in shots. Batches grow to be worth that.
        as_is: do not check the first shots against the circuit.

    Attributes:
        history: values, rates, gains, costs and warnings over time.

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
        min_shots: int = 1,
        latency: int = 0,
        as_is: bool = False,
    ) -> None:
        limits = Limits(checked_controls(controls))
        self._circuit = circuit_of(circuit).copy()
        settings = Settings(
            seed=validation.integer("seed", np.random.SeedSequence().entropy if seed is None else seed, 0),
            pairs=validation.choice("pairs", pairs, (False, True)),
            min_shots=validation.integer("min_shots", min_shots, 1, MAX_SHOTS),
            latency=validation.integer("latency", latency, 0, MAX_LATENCY),
            as_is=validation.choice("as_is", as_is, (False, True)),
        )
        self._loop = Loop(self._circuit, limits, agent, settings)
        self._reader = ShotReader(self._circuit, checks=not settings.as_is)
        self.history = History(limits.names, self._circuit.num_detectors)
        self._report()

    @property
    def controls(self) -> tuple[Control, ...]:
        """As given, with the changes of `update`."""
        return self._loop.limits.controls

    @property
    def shots(self) -> int:
        """How many it has been told."""
        return self._loop.shots

    @property
    def scales(self) -> dict[str, float] | None:
        """What the agent's control of 1 is in each control's unit; `None` until that has been measured."""
        loop = self._loop
        is_first_survey = loop.survey.subjects.any() and not loop.responses.has_scales
        return None if is_first_survey else loop.limits.named(loop.steering.scales)

    def best(self) -> dict[str, float]:
        """The values to run the chip at, by name. They change with the last open probe, or by `update`."""
        return self._loop.limits.named(self._loop.best)

    def ask(self) -> list[Probe]:
        """The list of each `Probe` that is still to be told; never empty. Asking changes nothing."""
        return self._loop.batch.probes(self._loop.limits)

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

        After an interrupt the probe has been taken, or is still among those of `ask`.

        Args:
            probe: one from `ask`. Tell each once, in any order.
            events: (shots, detectors), booleans or zeros and ones. Masked shots are left out.
            measurements: (shots, measurements), the raw results, in place of `events`.
            sweep: (shots, sweep bits), with `measurements` if the circuit has any.
            applied: the values that the instrument set, for any controls that differ from the probe's.
        """
        loop = self._loop
        if not isinstance(probe, Probe):
            raise ValueError(f"probe must be one of those from ask(), got {probe!r:.80}")
        shots = self._reader.read(events, measurements, sweep)
        if probe.number in loop.withdrawn:
            loop.drop(probe.number, len(shots.events))
            return
        wanted = loop.batch.values_of(probe, loop.limits)
        values = wanted if applied is None else loop.limits.changed(wanted, applied, "applied")
        if loop.shots < _CHECKED and len(shots.events) >= _FEWEST_CHECKED:
            self._reader.check(shots)

        tally = loop.tally(probe.number, shots, values - wanted)
        if len(loop.batch.open) > 1:
            loop.batch.told[probe.number] = tally
            return
        with self._draft() as draft:
            draft.batch.told[probe.number] = tally
            windows = draft.close()
        if windows:
            self._record(windows)
        self._report()

    def update(
        self,
        name: str,
        *,
        value: float | None = None,
        low: float | None = None,
        high: float | None = None,
        max_step: float | None = None,
        hold: bool | None = None,
    ) -> None:
        """Change one control. What is not given stays as it is. A `ValueError` leaves the loop as it was.

        The open probes are withdrawn, so call `ask` again. One that has already run may still be told.

        Args:
            name: of the control.
            value: that you have set it to, and that becomes its best value.
            low, high: its new range. A best value outside that moves into it at once.
            max_step: its new largest step; `math.inf` leaves only the range.
            hold: whether the loop is to leave it alone, in its probes too.
        """
        limits = self._loop.limits
        number = limits.names.index(validation.choice("control", name, limits.names))
        hold = validation.choice("hold", hold, (None, False, True))
        control = limits.controls[number]
        low = control.low if low is None else validation.number("low", low, -math.inf)
        high = control.high if high is None else validation.number("high", high, -math.inf)
        step = control.max_step if max_step is None else None if max_step == math.inf else max_step
        start = min(max(control.value, low), high) if value is None else value
        control = dataclasses.replace(control, value=start, low=low, high=high, max_step=step)

        controls = *limits.controls[:number], control, *limits.controls[number + 1 :]
        with self._draft() as draft:
            draft.update(number, Limits(controls), None if value is None else control.value, hold)
        self._report()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the loop to a file, also while probes are open.

        Args:
            path: the file, which is replaced whole or left as it was.
        """
        loop = self._loop
        saved = state_file.SavedLoop(
            circuit="\n".join(map(str, lines_of(self._circuit))),
            controls=list(self.controls),
            settings=loop.settings,
            state={"loop": loop.state(), "history": history_state(self.history)},
            agent=SavedAgent.of(loop.steering.factory, loop.steering.agent, loop.wiring.problem),
        )
        state_file.write(path, saved)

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
            circuit = circuit_of({"stim": saved.circuit})
            calibrator = cls(circuit, saved.controls, factory, **saved.settings._asdict())

        loop = calibrator._loop
        try:
            state_file.restore(saved, loop, calibrator.history)
            is_exact, resumed = (False, None) if agent else saved.agent.resumed(loop.wiring.problem, trust)
        except state_file.DAMAGE as error:
            raise state_file.damaged(path, error) from None
        loop.steering.agent = resumed
        if not is_exact:
            loop.replace_agent()
        if not is_exact and agent is None and calibrator.scales:
            loop.news.append(
                "A new agent starts from the best values, since the saved one is of another release, or "
                "needs trust=True"
            )
        calibrator._report()
        return calibrator

    @contextlib.contextmanager
    def _draft(self) -> Iterator[Loop]:
        """A copy of the loop, which takes its place in one assignment once it has been changed.

        An agent cannot be copied, so the draft takes it. An interrupt leaves the old loop, with a new one.
        """
        draft = self._loop.copy()
        fallback = copy.copy(self._loop)
        fallback.steering = fallback.steering.copy()
        fallback.replace_agent()
        self._loop = fallback
        yield draft
        self._loop = draft

    def _record(self, windows: Windows) -> None:
        loop = self._loop
        progress = loop.progress
        rate = progress.present.value or windows.mean_rates[PRESENT]
        rates = windows.raw[PRESENT] / windows.shots[PRESENT]
        self.history.add(loop.shots, rate, loop.best, rates, progress.gain, progress.probe_cost)

    def _report(self) -> None:
        """Warn last of all, since a warning may be set to raise."""
        loop = self._loop
        self.history.held = loop.holds.reasons(loop.limits)
        self.history.stalled = loop.stalled
        news = loop.news
        for text in news:
            self.history.warn(self.shots, text)
        loop.news = []
        for text in news:
            warnings.warn(f"after {self.shots:,} shots: {text}", stacklevel=3)
