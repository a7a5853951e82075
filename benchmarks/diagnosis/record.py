"""One record, made ready to fit: checked, with its flips undone and its bursts cut out."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
import stim

from selfcal_gym.circuits.checked_record import checked_record
from selfcal_gym.circuits.measurements import Measurements
from selfcal_gym.circuits.rates.model import RateModel
from selfcal_gym.circuits.records.reader import read_record

from . import flips
from .in_time.bursts import find_bursts
from .in_time.order import is_ordered
from .in_time.prepared_state import States, prepared_states
from .in_time.variance import Stretch

_NO_ORDER = (
    "equal or similar shots stand together, as when a table of counts is expanded. They have no order in "
    "time, so bursts, wander and changes are left out"
)


class Source(NamedTuple):
    """A record as a user gives it, with the arguments of `diagnose`."""

    shots: Any
    format: str | None = None
    measurements: bool = False
    sweep: Any = None
    as_is: bool = False
    observables: Any = None


class Record:
    """Arrays are (detectors,).

    Attributes:
        rates: as recorded.
        flipped: the detectors that a flip inverts. In `recording` and `quiet` it is undone.
        silent: those that never fire, though they should.
        is_ordered: whether its shots are in the order of time.
        quiet: the record without its bursts.
        doubts: the warnings on it.
    """

    def __init__(self, circuit: stim.Circuit, model: RateModel, source: Source) -> None:
        kind = "measurements" if source.measurements else "events"
        checked = checked_record(model, source.shots, source.format, kind, source.sweep, source.as_is)
        recording = checked.recording
        self.shots = recording.shots
        self.rates = recording.rates
        self.silent = checked.silent
        self._reading = checked.reading
        self._given_observables = _observables(source.observables, circuit, self.shots)

        doubts = []
        self.flipped = flips.inverted(self.rates, model.sign[model.group, 0], self.shots)
        if self.flipped.any():
            doubts.append(flips.explanation(circuit, Measurements.of(circuit), self.flipped))
            recording = recording.flipped(self.flipped)
        self.recording = recording

        self.is_ordered = is_ordered(recording)
        if not self.is_ordered:
            doubts.append(_NO_ORDER)
        has_states = self.is_ordered or source.sweep is not None
        self.states = (
            prepared_states(circuit, recording, source.sweep, source.format) if has_states else States()
        )
        self.bursts = find_bursts(recording) if self.is_ordered else []
        quiet = Stretch(recording, self.bursts)
        self.quiet = quiet if quiet.shots else Stretch(recording)

        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        self.doubts = [*checked.notes, *doubts]

    @functools.cached_property
    def observables(self) -> np.ndarray | None:
        """Their flips in each shot, (shots, observables), if they are known."""
        given = self._given_observables
        return self._reading.observables() if given is None else given


def _observables(source: Any, circuit: stim.Circuit, shots: int) -> np.ndarray | None:
    if source is None:
        return None
    if not circuit.num_observables:
        raise ValueError("the circuit has no observables; leave out their flips")
    flipped = read_record(source, circuit.num_observables)
    if len(flipped) != shots:
        raise ValueError(f"the observables have {len(flipped):,} shots, but the record has {shots:,}")
    return flipped
