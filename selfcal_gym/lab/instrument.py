"""A simulated transmon chip with the calls of an instrument, on which a lab can rehearse."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import validation
from ..transmon.device import TransmonDevice
from ..transmon.physics import UNITS
from .controls import Control, Limits

MAX_SHOTS = 10**6  # of one run

_STEP = 0.5  # each control's `max_step`, as a share of its reach


class SimulatedInstrument:
    """The chip of `TransmonCalib-v0`, with real Stim shots. A driver for a real one has `run` and `set`.

    Values are offsets from the chip's last calibration, in the units of docs/envs/transmon.md.

    Args:
        seed: of the chip's drift, its defects and its shots.
        **arguments: those of `TransmonCalib-v0` that describe the chip, such as `distance`, `drift` and
            `hardware`. By default `tls=0`: the defects of that env move far faster than a chip's.

    Attributes:
        circuit: what the chip runs, without noise.
        controls: a list of `Control`, for a `Calibrator`.
        units: the unit of each, by name.
        device: the simulated truth, which a real instrument lacks.
    """

    def __init__(self, seed: int | None = None, **arguments: Any) -> None:
        validation.keywords("argument", arguments, TransmonDevice)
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
        self._limits, self._values = Limits(self.controls), np.zeros(len(names))
        self.circuit = device.circuit(self._values).without_noise()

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
        shots = validation.integer("shots", shots, 1, MAX_SHOTS)
        circuit = self.device.circuit(self._checked(values) / self._limits.high)
        self.device.idle(shots)
        return circuit.compile_detector_sampler(seed=self._rng.integers(2**63)).sample(shots)

    def true_rate(self, values: Mapping[str, float] | None = None) -> float:
        """The exact mean rate now, which no real instrument gives.

        Args:
            values: as in `set`; by default those last set.

        Returns:
            A share of the shots. `device.oracle_rate` is the least that it can be.
        """
        return float(self.device.expected_rates(self._checked(values or {}) / self._limits.high).mean())

    def _checked(self, values: Mapping[str, float]) -> np.ndarray:
        changed = self._limits.changed(self._values, values, "values")
        if (outside := np.abs(changed) > self._limits.high).any():
            control = self.controls[outside.argmax()]
            raise ValueError(f"{control.name} must be from {control.low} to {control.high}")
        return changed
