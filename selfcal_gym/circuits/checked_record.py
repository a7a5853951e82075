"""A record for a circuit, checked against it: taken as it is, repaired, or refused."""

import warnings
from typing import NamedTuple

import numpy as np
import stim

from .. import validation
from .codes.user_circuit import user_template
from .layout import layout
from .rates.model import RateModel
from .records.event_counts import Recording
from .records.plausibility import Fit, Pattern
from .records.reader import Format
from .records.reading import Reading, sweep_chunks
from .records.stim_parser import MisfitError, RecordSource, unpack

KINDS = ("events", "measurements")

_NOISE = 1e-3  # that is put on every operation, to find the circuit's pairs
_HEAD_BITS, _HEAD_SHOTS = 2**25, 50_000  # the most that is checked
_MISSED = 30  # events that a silent detector must be short of
_SWEPT = 0.3  # a rate that a detector has if its sweep bits are wrong
_AS_IS = "To take the shots as they are, pass --as-is (as_is=True in Python, record_as_is=True in an env)"


class CheckedRecord(NamedTuple):
    recording: Recording
    notes: list[str]  # on its repair, and on its silent detectors
    silent: np.ndarray  # (detectors,), those that never fire, though they should
    reading: Reading


class _Trial(NamedTuple):
    reading: Reading
    events: np.ndarray  # of the first shots, packed
    fit: Fit


def checked_record(
    model: RateModel,
    source: RecordSource,
    format: str | None = None,
    kind: str = "events",
    sweep: RecordSource = None,
    as_is: bool = False,
) -> CheckedRecord:
    """The arguments are as `record`, `record_format` and so on of `StimCalib-v0`.

    Each note is also given as a warning.
    """
    circuit = model.template.bare()
    raw = validation.choice("record_kind", kind, KINDS) == "measurements"
    as_is = validation.choice("as_is", as_is, (False, True))
    given = Reading(circuit, source, Format.of(source, format), raw, sweep)
    if sweep is not None:
        next(sweep_chunks(circuit, sweep, format))  # so that a fault of its own is not blamed on the record
    uniform = uniform_model(circuit)
    place_of = layout(model)[1]

    reading = given if as_is else _right_reading(given, Pattern(uniform, model.own_rates(), place_of))
    recording = Recording(reading, circuit.num_detectors)
    silent = _silent(model if model.floor.any() else uniform, recording)
    if not as_is:
        _check_last_rounds(reading, given.format, silent, place_of)
        _check_sweep(reading, recording.rates, model.own_rates(), place_of)

    notes = [f"the record {change}, and is read accordingly" for change in _changes(given, reading)]
    if len(quiet := np.flatnonzero(silent)):
        listed = ", ".join(f"D{k}" for k in quiet[:8]) + f" and {len(quiet) - 8:,} more" * (len(quiet) > 8)
        notes.append(
            f"no shot has an event in {listed}, though the circuit predicts many. If the shots were "
            "post-selected, the rates near those detectors are too low; if not, a readout may be stuck"
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return CheckedRecord(recording, notes, silent, reading)


class ShotCheck:
    """Refuses an instrument's shots if they do not fit their circuit. It repairs none: more will follow."""

    def __init__(self, uniform: RateModel) -> None:
        self._predicted = uniform.own_rates()
        self._place_of = layout(uniform)[1]
        self._pattern = Pattern(uniform, self._predicted, self._place_of)

    def __call__(self, given: Reading) -> None:
        count = _head_shots(given)
        events = unpack(given.events_of(given.head(count)), given.circuit.num_detectors)
        fit = self._pattern.fit(events, given.raw)
        others = _other_readings(given, count, self._pattern)
        if causes := [_changes(given, trial.reading) for trial in others if trial.fit.beats(fit)]:
            simplest = min(causes, key=len)
            raise ValueError(f"the record {' and '.join(simplest)}. {_AS_IS}")
        if given.raw and self._fit_with_last_readout_first(given, count).beats(fit):
            raise ValueError(f"the record has its last readout first, as if in another register. {_AS_IS}")
        # A mock may draw each detector alone. Events that are out of place have pairs, but the wrong ones.
        if fit.unrelated and (given.raw or fit.has_strays):
            raise _unrelated(fit)
        _check_sweep(given, events.mean(axis=0), self._predicted, self._place_of)

    def _fit_with_last_readout_first(self, given: Reading, count: int) -> Fit:
        last = next(item.num_measurements for item in given.circuit[::-1] if item.num_measurements)
        moved = given._replace(source=np.roll(given.source, -last, axis=1))
        return self._pattern.fit(
            unpack(moved.events_of(moved.head(count)), given.circuit.num_detectors), True
        )


def uniform_model(circuit: stim.Circuit) -> RateModel:
    """Of the circuit with the same noise on every operation, so that it has each pair that a chip can."""
    return RateModel(user_template(circuit.without_noise(), 1, _NOISE))


def _right_reading(given: Reading, pattern: Pattern) -> Reading:
    """`given` if the shots fit so, or the one reading after which they clearly do."""
    detectors = given.circuit.num_detectors
    count = _head_shots(given)
    try:
        events = given.events_of(given.head(count))
    except MisfitError as error:
        others = _other_readings(given, count, pattern)
        better = [trial for trial in others if trial.fit.related and not trial.fit.lingers]
        if not better:
            raise error from None
        return _only_one(given, better, others)

    fit = pattern.fit(unpack(events, detectors), given.raw)
    others = _other_readings(given, count, pattern)
    if better := [trial for trial in others if trial.fit.beats(fit)]:
        return _only_one(given, better, others)
    if fit.unrelated:
        raise _unrelated(fit)
    return given


def _head_shots(given: Reading) -> int:
    return int(min(max(_HEAD_BITS // given.circuit.num_detectors, 64), _HEAD_SHOTS))


def _unrelated(fit: Fit) -> ValueError:
    if fit.mean_rate > _SWEPT:
        cause = "Those are nearly random bits: is it compressed, or sweep bits, or another file?"
        return ValueError(f"the record's mean rate is {fit.mean_rate:.2f}. {cause} {_AS_IS}")
    return ValueError(
        "the record's detectors do not fire together as the circuit's errors would make them. Is it of this "
        f"circuit, with its bits in the circuit's order? {_AS_IS}"
    )


def _other_readings(given: Reading, count: int, pattern: Pattern) -> list[_Trial]:
    """The first `count` shots in each layout that they can have, and after each usual mistake is undone."""
    trials = []
    settled = set()  # a file whose padding is empty with observables has them
    for plain in given.layouts():
        try:
            head = plain.head(count)
        except ValueError:
            continue
        for mistake in (None, *plain.mistakes(head.width)):
            reading = plain._replace(mistake=mistake)
            try:
                events = reading.events_of(head)
            except ValueError:
                continue
            if (plain.raw, mistake) in settled:
                continue
            if head.width % 8:
                settled.add((plain.raw, mistake))
            fit = pattern.fit(unpack(events, given.circuit.num_detectors), reading.raw)
            trials.append(_Trial(reading, events, fit))
    return trials


def _only_one(given: Reading, better: list[_Trial], others: list[_Trial]) -> Reading:
    """The best of the `better` readings, if it is one repair away and has no rival among the `others`."""
    trials = better + [other for other in others if any(other.fit.beats(trial.fit) for trial in better)]
    best: list[_Trial] = []
    for trial in sorted(trials, key=lambda trial: len(_changes(given, trial.reading))):
        is_beaten = any(other.fit.beats(trial.fit) for other in trials)
        if not is_beaten and not any(np.array_equal(trial.events, other.events) for other in best):
            best.append(trial)
    causes = [_changes(given, trial.reading) for trial in best or trials]
    if best and sum(len(changes) <= 1 for changes in causes) == 1:
        return best[0].reading
    listed = "; or it ".join(" and ".join(changes) or "has another width" for changes in causes)
    raise ValueError(
        f"the record does not fit its circuit, and no single repair is clear: it {listed}. {_AS_IS}"
    )


def _changes(given: Reading, reading: Reading) -> list[str]:
    """What `reading` takes the record to be, where that is not as given."""
    changes = [reading.mistake.value] if reading.mistake else []
    if reading.raw and not given.raw:
        changes.append('holds raw measurements (--measurements, or record_kind="measurements")')
    if given.raw and not reading.raw:
        changes.append("holds detection events, and not raw measurements")
    return changes


def _silent(model: RateModel, recording: Recording) -> np.ndarray:
    """(detectors,), those that never fire, and would if they kept pace with the others."""
    predicted = model.own_rates()
    fired = (recording.rates > 0) & (predicted > 0)
    pace = np.median(recording.rates[fired] / predicted[fired]) if fired.mean() > 0.1 else 0
    return (recording.rates == 0) & (pace * predicted * recording.shots > _MISSED)


def _check_last_rounds(reading: Reading, format: Format, silent: np.ndarray, place_of: np.ndarray) -> None:
    """Refuse a shorter circuit's record, which in hits, dets and b8 shows only by its silent end."""
    width = len(np.trim_zeros(~silent, "b"))
    if reading.raw or format.states_width or width == len(silent):
        return
    if np.isin(place_of[width:], place_of[~silent]).all():  # a dead readout is silent in every round
        raise ValueError(
            f"the record has events in only its first {width:,} detectors, but the circuit has "
            f"{len(silent):,}. Is it of this circuit? If so, and its shots were post-selected, give the "
            "format with -obs or +obs, such as b8-obs"
        )


def _check_sweep(reading: Reading, rates: np.ndarray, predicted: np.ndarray, place_of: np.ndarray) -> None:
    """Refuse raw measurements whose sweep bits are missing, or are not those of the shots."""
    circuit = reading.circuit
    if not (reading.raw and circuit.num_sweep_bits and (rates > _SWEPT).any()):
        return
    swept = _swept_detectors(circuit) & (predicted < _SWEPT / 2)
    # A dead readout raises its detectors in every round, and wrong sweep bits only those that they enter.
    wrong = swept & (rates > _SWEPT) & ~np.isin(place_of, place_of[~swept & (rates > _SWEPT)])
    if reading.sweep is None and wrong.any():
        missing = f"the circuit has {circuit.num_sweep_bits:,} sweep bits, and none were given"
        raise ValueError(f"{missing}; pass them as --sweep FILE (sweep= in an env). {_AS_IS}")
    if wrong.sum() > max(swept.sum() / 2, 2):
        raise ValueError(
            f"the sweep bits do not fit the shots. Are they of this run, and in Stim's order? {_AS_IS}"
        )


def _swept_detectors(circuit: stim.Circuit) -> np.ndarray:
    """(detectors,), those that depend on a sweep bit."""
    sweeps = np.random.default_rng(0).random((64, circuit.num_sweep_bits)) < 0.5
    zeros = np.zeros((len(sweeps), circuit.num_measurements), bool)
    events = circuit.compile_m2d_converter().convert(
        measurements=zeros, sweep_bits=sweeps, append_observables=False
    )
    return (events != events[0]).any(axis=0)
