"""A lab's first chip: a repetition code whose controls are in volts, steered through the `Calibrator`."""

import math

import numpy as np
import stim

from selfcal_gym.lab import Calibrator, Control

from ...loading import registry
from .steering import steer

JOB = 4096  # shots

_ROUNDS = 5
_FLOOR = 0.008  # of every error
_START, _LOW, _HIGH, _STEP = 0.25, 0.22, 0.33, 0.005  # volts
_OFF = 0.006  # by which each control misses its setpoint, up or down
_CURVATURE = 0.01 / _STEP**2  # of a gate, shared among its controls


class RepetitionChip:
    """Each two-qubit gate's error is exactly quadratic in its own controls, and the chip stays still."""

    def __init__(self, distance: int, controls_a_gate: int, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self.circuit = stim.Circuit.generated(
            "repetition_code:memory",
            distance=distance,
            rounds=_ROUNDS,
            after_clifford_depolarization=_FLOOR,
            before_round_data_depolarization=_FLOOR,
            before_measure_flip_probability=_FLOOR,
        ).flattened()
        self._gates = [
            (ancilla + side, ancilla) for ancilla in range(1, 2 * distance - 1, 2) for side in (-1, 1)
        ]
        self.controls = [
            Control(f"cx{a}-{b}.{number}", [(a, b)], _START, _LOW, _HIGH, _STEP)
            for a, b in self._gates
            for number in range(controls_a_gate)
        ]
        self._setpoint = _START + _OFF * self._rng.choice([-1, 1], len(self.controls))

    def excess(self, values: dict[str, float]) -> np.ndarray:
        """Each gate's error above its floor."""
        offsets = np.array([values[control.name] for control in self.controls]) - self._setpoint
        return _CURVATURE * (offsets**2).reshape(len(self._gates), -1).mean(axis=1)

    def run(self, values: dict[str, float], shots: int) -> np.ndarray:
        """Detection events from real Stim shots."""
        errors = dict(zip(self._gates, np.minimum(_FLOOR + self.excess(values), 0.9), strict=True))
        lines = []
        for line in str(self.circuit).splitlines():
            if line.startswith("DEPOLARIZE2"):
                qubits = map(int, line.split()[1:])
                lines += [f"DEPOLARIZE2({errors[a, b]}) {a} {b}" for a, b in zip(qubits, qubits, strict=True)]
            else:
                lines.append(line)
        sampler = stim.Circuit("\n".join(lines)).compile_detector_sampler(seed=self._rng.integers(2**63))
        return sampler.sample(shots)


def gap_closed(agent: str, distance: int, controls_a_gate: int, seed: int, jobs: int | None = None) -> float:
    """The share of the gates' excess error that the loop removes in a million shots, or in so many jobs."""
    chip = RepetitionChip(distance, controls_a_gate, seed)
    min_shots = JOB if jobs else 1
    loop = Calibrator(chip.circuit, chip.controls, registry.load_agent(agent), seed, min_shots=min_shots)
    first = chip.excess(loop.best()).mean()
    steer(loop, chip.run, 1_000_000, jobs or math.inf)
    return float(1 - chip.excess(loop.best()).mean() / first)
