"""A repetition code with readout thresholds as controls, on which fewer detectors can mean more errors."""

from typing import Literal

import numpy as np
import stim
from scipy.special import ndtr

from selfcal_gym import validation
from selfcal_gym.lab import Control

_DISTANCE, _ROUNDS = 5, 6
_FLOOR = 0.01  # of each gate, and of each data qubit in a round
_CLOUD, _WIDTH = (
    100,
    46,
)  # mV: a readout's voltage is this far either side of the right threshold, with this sd
_OFF = 1.2  # by which each gate's amplitude misses its setpoint, where 1 adds an error of 1%

_DATA = range(0, 2 * _DISTANCE, 2)
_ANCILLAS = range(1, 2 * _DISTANCE - 1, 2)
_GATES = [(ancilla + side, ancilla) for side in (-1, 1) for ancilla in _ANCILLAS]
_READ = [*_ANCILLAS] * _ROUNDS + [*_DATA]  # the qubit of each measurement

Owners = Literal["ancillas", "data", "all"]


class ThresholdChip:
    """It always prepares logical 0, so its qubits mostly read 0.

    Args:
        reset: whether the ancillas are reset after each readout.
        owners: the qubits whose thresholds are controls.
        lean: how far those start from the right one, in mV. Above 0 they lean toward reading 0.
        gates: whether each gate has an amplitude too, which starts off.
    """

    def __init__(self, seed: int, reset: bool, owners: Owners, lean: float = 0, gates: bool = False) -> None:
        self._rng = np.random.default_rng(seed)
        self._reset = reset
        qubits = {"ancillas": _ANCILLAS, "data": _DATA, "all": sorted([*_DATA, *_ANCILLAS])}[owners]
        self.thresholds = [f"q{qubit}.threshold" for qubit in qubits]
        self.controls = [Control(f"q{qubit}.threshold", [(qubit,)], lean, -100, 100, 20) for qubit in qubits]
        self._setpoints = {f"cx{a}-{b}": _OFF * self._rng.choice([-1, 1]) for a, b in _GATES if gates}
        self.controls += [Control(f"cx{a}-{b}", [(a, b)], 0, -6, 6, 1) for a, b in _GATES if gates]
        self.circuit = self._circuit(self._setpoints, misreading=float(ndtr(-_CLOUD / _WIDTH)))

    def gap_closed(self, values: dict[str, float]) -> float:
        """The share of the gates' excess error that these values remove."""
        return 1 - float(np.mean([(values[name] - x) ** 2 for name, x in self._setpoints.items()])) / _OFF**2

    def run(self, values: dict[str, float], shots: int) -> np.ndarray:
        """Raw measurements, (shots, measurements)."""
        return self._measured(values, shots, 0, self._rng)

    def logical_errors(self, values: dict[str, float], state: int, shots: int = 500_000) -> float:
        """In a shot of this logical state, with these thresholds and sound gates. Calls share their noise."""
        validation.installed("pymatching", "decode")
        import pymatching

        measurements = self._measured(values | self._setpoints, shots, state, np.random.default_rng(0))
        converter = self.circuit.compile_m2d_converter()
        events, flips = converter.convert(measurements=measurements, separate_observables=True)
        matching = pymatching.Matching(self.circuit.detector_error_model(decompose_errors=True))
        return float(np.mean(matching.decode_batch(events) ^ flips != state))

    def _measured(
        self, values: dict[str, float], shots: int, state: int, rng: np.random.Generator
    ) -> np.ndarray:
        outcomes = self._circuit(values, state=state).compile_sampler(seed=rng.integers(2**63)).sample(shots)
        thresholds = np.array([values.get(f"q{qubit}.threshold", 0) for qubit in _READ])
        noise = _WIDTH * rng.standard_normal(outcomes.shape, np.float32)
        return np.where(outcomes, _CLOUD, -_CLOUD) + noise > thresholds

    def _circuit(self, values: dict[str, float], misreading: float = 0, state: int = 0) -> stim.Circuit:
        data, ancillas = (" ".join(map(str, qubits)) for qubits in (_DATA, _ANCILLAS))
        lines = [f"X {data}"] * state
        count = len(_ANCILLAS)
        span = 1 if self._reset else 2  # rounds between the two readouts that a detector compares
        for number in range(_ROUNDS):
            for a, b in _GATES:
                miss = values.get(f"cx{a}-{b}", 0) - self._setpoints.get(f"cx{a}-{b}", 0)
                lines += [f"CX {a} {b}", f"DEPOLARIZE2({min(_FLOOR + 0.01 * miss**2, 0.9)}) {a} {b}"]
            lines += [
                f"DEPOLARIZE1({_FLOOR}) {data}",
                f"{'MR' if self._reset else 'M'}({misreading}) {ancillas}",
            ]
            for place, ancilla in enumerate(_ANCILLAS):
                earlier = f"rec[{place - count * (1 + span)}]" if number >= span else ""
                lines.append(f"DETECTOR({ancilla}, {number}) rec[{place - count}] {earlier}")

        lines.append(f"M({misreading}) {data}")
        for place, ancilla in enumerate(_ANCILLAS):
            compared = [place, place + 1, *(place - count * back for back in range(1, span + 1))]
            records = " ".join(f"rec[{each - _DISTANCE}]" for each in compared)
            lines.append(f"DETECTOR({ancilla}, {_ROUNDS}) {records}")
        return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))
