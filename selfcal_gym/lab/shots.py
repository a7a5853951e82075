"""The shots that an instrument returns, as detection events."""

import functools
from typing import Any, NamedTuple

import numpy as np
import stim

from ..circuits.checked_record import ShotCheck, uniform_model
from ..circuits.records.reader import Format
from ..circuits.records.reading import Reading


class Shots(NamedTuple):
    """Booleans, with a row for each shot. `measurements` and `sweep` are `None` if they were not told."""

    events: np.ndarray
    measurements: np.ndarray | None = None
    sweep: np.ndarray | None = None


class ShotReader:
    def __init__(self, circuit: stim.Circuit, checks: bool) -> None:
        self._circuit = circuit
        self._check = ShotCheck(uniform_model(circuit)) if checks else None

    def __getstate__(self) -> dict[str, Any]:
        return {"_circuit": self._circuit, "_check": self._check}  # Stim cannot pickle its converter

    def read(self, events: Any, measurements: Any, sweep: Any) -> Shots:
        """A shot with a masked entry is left out."""
        circuit = self._circuit
        if (events is None) == (measurements is None):
            raise ValueError("give either events or measurements; if no shot came back, give an empty list")
        if measurements is None:
            if sweep is not None:
                raise ValueError("sweep goes with measurements; events have already allowed for it")
            bits, kept = _bits("events", events, circuit.num_detectors, "detector")
            return Shots(bits[kept])

        bits, kept = _bits("measurements", measurements, circuit.num_measurements, "measurement")
        if not len(bits):
            return Shots(np.zeros((0, circuit.num_detectors), bool))
        width = circuit.num_sweep_bits
        if sweep is None and width:
            raise ValueError(f"the circuit has {width} sweep bits; give them as sweep=, a row for each shot")
        sweep = np.zeros((len(bits), 0)) if sweep is None else sweep
        swept, known = _bits("sweep", sweep, width, "sweep bit")
        if len(swept) != len(bits):
            raise ValueError(f"sweep has {len(swept):,} shots, but measurements has {len(bits):,}")
        kept &= known
        events = self._converter.convert(measurements=bits, sweep_bits=swept, append_observables=False)
        return Shots(events[kept], bits[kept], swept[kept] if width else None)

    def check(self, shots: Shots) -> None:
        """Raise `ValueError` if they do not fit the circuit, as with bits in the wrong order."""
        raw = shots.measurements is not None
        bits = shots.measurements if raw else shots.events
        if self._check:
            self._check(Reading(self._circuit, bits, Format(None, "none"), raw, shots.sweep))

    @functools.cached_property
    def _converter(self) -> stim.CompiledMeasurementsToDetectionEventsConverter:
        return self._circuit.compile_m2d_converter()


def _bits(name: str, value: Any, width: int, each: str) -> tuple[np.ndarray, np.ndarray]:
    """The shots as booleans, and which of them have no masked entry."""
    wanted = f"{name} must have shape (shots, {width}), with a 0 or 1 for each {each}"
    try:
        given = np.ma.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{wanted}: {error}") from None
    if given.shape == (0,):
        return np.zeros((0, width), bool), np.zeros(0, bool)
    if given.ndim != 2 or given.shape[1] != width or given.dtype.kind not in "biuf":
        packed = given.dtype == np.uint8 and given.shape[1:] == (-(-width // 8),)
        hint = f'. If bit-packed by Stim, use np.unpackbits(x, axis=1, count={width}, bitorder="little")'
        raise ValueError(f"{wanted}; got {given.dtype} of shape {given.shape}{hint * packed}")
    bits = given.filled(0)
    if bits.dtype != bool and (wrong := (bits != 0) & (bits != 1)).any():
        raise ValueError(f"{wanted}; got the value {bits[wrong][0]}")
    return bits.astype(bool), np.ma.count(given, axis=1) == width
