"""The shots that an instrument returns, as detection events."""

from typing import Any

import numpy as np
import stim


class ShotReader:
    def __init__(self, circuit: stim.Circuit) -> None:
        self._circuit, self._detectors = circuit, circuit.num_detectors
        self._converter: stim.CompiledMeasurementsToDetectionEventsConverter | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_converter": None}  # which Stim cannot pickle

    def events(self, events: Any, measurements: Any, sweep: Any) -> np.ndarray:
        """Booleans, (shots, detectors). A shot with a masked entry is left out."""
        if (events is None) == (measurements is None):
            raise ValueError("give either events or measurements; if no shot came back, give an empty list")
        if measurements is None:
            if sweep is not None:
                raise ValueError("sweep goes with measurements; events have already allowed for it")
            bits, kept = _bits("events", events, self._detectors, "detector")
            return bits[kept]
        bits, kept = _bits("measurements", measurements, self._circuit.num_measurements, "measurement")
        if not len(bits):
            return np.zeros((0, self._detectors), bool)
        width = self._circuit.num_sweep_bits
        if sweep is None and width:
            raise ValueError(f"the circuit has {width} sweep bits; give them as sweep=, a row for each shot")
        swept, known = _bits(
            "sweep", np.zeros((len(bits), 0)) if sweep is None else sweep, width, "sweep bit"
        )
        if len(swept) != len(bits):
            raise ValueError(f"sweep has {len(swept):,} shots, but measurements has {len(bits):,}")
        self._converter = self._converter or self._circuit.compile_m2d_converter()
        events = self._converter.convert(measurements=bits, sweep_bits=swept, append_observables=False)
        return events[kept & known]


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
