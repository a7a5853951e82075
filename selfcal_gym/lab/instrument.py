"""A simulated transmon chip with the calls of an instrument, on which a lab can rehearse."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import stim
from scipy.special import ndtr

from .. import validation
from ..circuits.measurements import Measurements
from ..transmon.device import TransmonDevice
from ..transmon.physics import UNITS
from .controls import Control, Limits

MAX_SHOTS = 10**6  # of one run

_STEP = 0.5  # each control's `max_step`, as a share of its reach
_CLOUD, _WIDTH = 100.0, 42.0  # mV: a readout's voltage is this far either side of its threshold, with this sd


class SimulatedInstrument:
    """The chip of `TransmonCalib-v0`, with real Stim shots. A driver for a real one has `run` and `set`.

    Values are offsets from the chip's last calibration, in the units of docs/envs/transmon.md.

    Args:
        seed: of the chip's drift, its defects and its shots.
        thresholds: to rehearse readout thresholds, how far off they are in mV: 0 if they are right, and
            above 0 if they lean toward reading 0. Each qubit then has such a control, which adds misreadings
            of 0.9% at best. Every shot starts in logical 0, with no sweep bits, which is the dangerous case.
        **arguments: those of `TransmonCalib-v0` that describe the chip, such as `distance`, `drift` and
            `hardware`. By default `tls=0`: the defects of that env move far faster than a chip's.

    Attributes:
        circuit: what the chip runs, without noise.
        controls: a list of `Control`, for a `Calibrator`.
        units: the unit of each, by name.
        device: the simulated truth, which a real instrument lacks.
    """

    def __init__(self, seed: int | None = None, *, thresholds: float | None = None, **arguments: Any) -> None:
        validation.keywords("argument", arguments, TransmonDevice)
        if arguments.get("endless"):
            raise ValueError("an instrument runs separate shots; leave out endless")
        self._rng = np.random.default_rng(None if seed is None else validation.integer("seed", seed, 0))
        self.device = device = TransmonDevice(**{"tls": 0, **arguments})
        device.reset(self._rng.spawn(1)[0])
        names = device.chip.control_names()
        sizes, units = zip(*(UNITS[name.partition(".")[2]] for name in names), strict=True)
        gates = [qubits for _, qubits in device.chip.gates for _ in range(2)]
        self.controls = [
            Control(name, [qubits], 0, -size, size, _STEP * size)
            for name, qubits, size in zip(names, gates, sizes, strict=True)
        ]
        self.units = dict(zip(names, units, strict=True))
        self.circuit = device.circuit(np.zeros(len(names))).without_noise()
        self._sizes = np.array(sizes)

        self._lean = None if thresholds is None else validation.number("thresholds", thresholds, -60, 60)
        if self._lean is not None:
            self._add_thresholds()
        self._limits = Limits(self.controls)
        self._values = np.zeros(len(self.controls))

    def set(self, values: Mapping[str, float]) -> None:
        """Leave the chip at some values.

        Args:
            values: by name, each in its own unit. Controls that are not named keep theirs.
        """
        self._values = self._checked(values)

    def run(self, values: Mapping[str, float], shots: int) -> np.ndarray:
        """Run shots at some values.

        Args:
            values: as in `set`.
            shots: up to a million.

        Returns:
            The detection events: booleans, (shots, detectors).
        """
        if self._lean is None:
            circuit, seed = self._next_run(values, shots)
            return circuit.compile_detector_sampler(seed=seed).sample(int(shots))
        converter = self.circuit.compile_m2d_converter()
        return converter.convert(measurements=self.measure(values, shots), append_observables=False)

    def measure(self, values: Mapping[str, float], shots: int) -> np.ndarray:
        """Run shots as `run` does, with any sweep bits at 0.

        Args:
            values, shots: as in `run`.

        Returns:
            The raw measurements: booleans, (shots, measurements).
        """
        circuit, seed = self._next_run(values, shots)
        outcomes = circuit.compile_sampler(seed=seed).sample(int(shots))
        if self._lean is None:
            return outcomes
        zero, one = np.array(list(self.misreadings(values).values()))[self._readouts].T
        return outcomes ^ (self._rng.random(outcomes.shape) < np.where(outcomes, one, zero))

    def misreadings(self, values: Mapping[str, float] | None = None) -> dict[str, tuple[float, float]]:
        """The exact errors of the thresholds, which no real instrument gives.

        Args:
            values: as in `set`; by default those last set.

        Returns:
            For each threshold by name, its chances to misread 0 and to misread 1.
        """
        first = len(self._sizes)
        leans = self._checked(values or {})[first:] + (self._lean or 0)
        chances = ndtr(np.column_stack([-_CLOUD - leans, -_CLOUD + leans]) / _WIDTH)
        return dict(zip(self._limits.names[first:], map(tuple, chances.tolist()), strict=True))

    def true_rate(self, values: Mapping[str, float] | None = None) -> float:
        """The exact mean rate now, which no real instrument gives. It leaves out `misreadings`.

        Args:
            values: as in `set`; by default those last set.

        Returns:
            A share of the shots. `device.oracle_rate` is the least that it can be.
        """
        return float(self.device.expected_rates(self._control(values or {})).mean())

    def _add_thresholds(self) -> None:
        self.circuit = stim.Circuit(re.sub(r"CX( sweep\[\d+\] \d+)+", "", str(self.circuit)))
        qubits, self._readouts = np.unique(Measurements.of(self.circuit).qubits, return_inverse=True)
        for qubit in qubits.tolist():
            name = f"q{qubit}.readout.threshold"
            self.controls.append(Control(name, [(qubit,)], 0, -_CLOUD, _CLOUD, _WIDTH / 2))
            self.units[name] = "mV"

    def _next_run(self, values: Mapping[str, float], shots: int) -> tuple[stim.Circuit, int]:
        """Its noisy circuit and its seed. The chip's clock moves on."""
        shots = validation.integer("shots", shots, 1, MAX_SHOTS)
        circuit = self.device.circuit(self._control(values))
        self.device.idle(shots)
        return circuit, int(self._rng.integers(2**63))

    def _control(self, values: Mapping[str, float]) -> np.ndarray:
        return self._checked(values)[: len(self._sizes)] / self._sizes

    def _checked(self, values: Mapping[str, float]) -> np.ndarray:
        changed = self._limits.changed(self._values, values, "values")
        if (outside := np.abs(changed) > self._limits.high).any():
            control = self.controls[outside.argmax()]
            raise ValueError(f"{control.name} must be from {control.low} to {control.high}")
        return changed
