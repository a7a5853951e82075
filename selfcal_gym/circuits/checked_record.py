"""A record for a circuit: read as events or as raw measurements, and checked against that circuit."""

import contextlib
import warnings
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import stim

from .. import validation
from .codes.user_circuit import user_template
from .rates.model import RateModel
from .records import plausibility
from .records.event_counts import Recording
from .records.measurements import Measurements
from .records.reader import Format, is_path, read_chunks
from .records.stim_parser import SWEEP_BITS, MisfitError

KINDS = ("events", "measurements")

_NOISE = 1e-3  # for a noiseless circuit; any gives the same pairs
_SWEPT = 0.3  # a rate that a detector has only if its sweep bits are wrong
_ADVICE = {
    "events": "the record seems to hold raw measurements, and not detection events; pass --measurements "
    '(record_kind="measurements" in an env)',
    "measurements": "the record seems to hold detection events, and not raw measurements; leave out "
    "--measurements (record_kind in an env)",
}


class CheckedRecord(NamedTuple):
    recording: Recording
    doubts: list[str]  # what seems wrong with it
    silent: np.ndarray  # (detectors,), those that never fire, though they should


def checked_record(
    model: RateModel, source: Any, format: str | None = None, kind: str = "events", sweep: Any = None
) -> CheckedRecord:
    """The arguments are `record`, `record_format`, `record_kind` and `sweep` of `StimCalib-v0`.

    Each doubt is also given as a warning.
    """
    circuit, raw = model.template.bare(), validation.choice("record_kind", kind, KINDS) == "measurements"
    form, sizes = Format.of(source, format), (circuit.num_detectors, circuit.num_observables)
    if sweep is not None and not raw:
        raise ValueError('sweep goes with record_kind="measurements"; events have already allowed for it')
    if format is not None and not is_path(source) and form.observables is None:
        warnings.warn(f"the format {format!r} is ignored, since the record is an array", stacklevel=2)

    def otherwise(shots: int) -> np.ndarray | None:
        chunks = (
            read_chunks(source, *sizes, format) if raw else Measurements(circuit, source, format).chunks()
        )
        return _first(chunks, shots)

    try:
        recording = Recording(Measurements(circuit, source, format, sweep) if raw else source, *sizes, format)
    except MisfitError as error:
        if form.name == "hits" or SWEEP_BITS in str(error):
            raise  # hits show no width, and a sweep that does not fit says nothing of the record
        if otherwise(1) is not None:
            raise ValueError(f"{error} By its width, {_ADVICE[kind]}") from None
        if circuit.num_sweep_bits and form.name != "dets" and _is_sweep(circuit, source, format):
            raise ValueError(f"{error} By its width, it holds the circuit's sweep bits") from None
        raise
    if not (raw or form.states_width):
        recording.check_width(model.own_rates())
    noisy = model if model.floor.any() else RateModel(user_template(circuit, 1, _NOISE))
    # Only then can one pass for the other, and a second reading of a large file takes time.
    alike = form.name == "hits" or abs(circuit.num_measurements - sum(sizes)) < 8 + sizes[1]
    other = otherwise if alike else lambda shots: None
    doubts = plausibility.doubts(noisy, recording, sizes[1] * (not raw), other, _ADVICE[kind])
    if raw and sweep is None and circuit.num_sweep_bits and _ADVICE[kind] not in doubts:
        missing = f"the circuit has {circuit.num_sweep_bits:,} sweep bits, and none were given"
        if ((recording.rates > _SWEPT) & (noisy.own_rates() < _SWEPT / 2)).any():
            raise ValueError(f"{missing}; pass them as --sweep FILE (sweep= in an env)")
        doubts.append(f"{missing}, so all count as 0; if they were not, pass --sweep FILE (sweep= in an env)")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return CheckedRecord(recording, doubts, plausibility.silent(noisy, recording))


def _is_sweep(circuit: stim.Circuit, source: Any, format: str | None) -> bool:
    return _first(read_chunks(source, circuit.num_sweep_bits, 0, format, bits=SWEEP_BITS), 1) is not None


def _first(chunks: Generator[np.ndarray, None, None], shots: int) -> np.ndarray | None:
    """Up to this many shots of a trial reading; None if it fails."""
    found: list[np.ndarray] = []
    with contextlib.closing(chunks), warnings.catch_warnings(action="ignore"):
        try:
            while sum(map(len, found)) < shots and (chunk := next(chunks, None)) is not None:
                found.append(chunk)
        except ValueError:
            return None
    return np.concatenate(found)[:shots]
