"""Calibrate coherent over-rotations on Cirq's simulator, in 150 jobs: python cirq_over_rotations.py [SEED]

The chip is a repetition code of distance 3 in logical 1. Each CNOT is raised to a power that is proportional
to its amplitude, which a DAC sets in steps of 1 mV. Each round has fresh ancillas, so that the simulator can
sample all shots from one density matrix.
"""

import sys

import cirq
import numpy as np
import stim

from selfcal_agents import ModelBased
from selfcal_gym.circuits.records import from_cirq
from selfcal_gym.lab import Calibrator, Control

ROUNDS, JOBS, SHOTS = 2, 150, 4096
DATA, ANCILLAS = (0, 2, 4), (1, 3)
GATES = {f"cx{a + side}-{a}": (a + side, a) for side in (-1, 1) for a in ANCILLAS}

rng = np.random.default_rng(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
# The amplitudes that give a CNOT. The loop starts 5% to 8% from them.
RIGHT = {name: 0.25 * (1 + rng.choice([-1, 1]) * rng.uniform(0.05, 0.08)) for name in GATES}
simulator = cirq.DensityMatrixSimulator(seed=int(rng.integers(2**31)))

memory = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=ROUNDS)
ideal = memory[:1] + stim.Circuit("X 0 2 4") + memory[1:]  # after its first reset


def run(values: dict[str, float], shots: int) -> np.ndarray:
    """One job."""
    data = {qubit: cirq.GridQubit(0, qubit) for qubit in DATA}
    circuit = cirq.Circuit(cirq.X.on_each(data.values()))
    measurements = []
    for number in range(ROUNDS):
        ancillas = {qubit: cirq.GridQubit(1 + number, qubit) for qubit in ANCILLAS}
        for name, (control, target) in GATES.items():
            pair = data[control], ancillas[target]
            circuit.append(
                [cirq.CNOT(*pair) ** (values[name] / RIGHT[name]), cirq.depolarize(0.004).on_each(pair)]
            )
        circuit.append(cirq.amplitude_damp(0.005).on_each(data.values()))
        measurements.append(cirq.measure(*ancillas.values(), key=f"round {number}"))
    circuit.append(cirq.bit_flip(0.01).on_each(circuit.all_qubits()))
    circuit.append(cirq.Moment(*measurements, cirq.measure(*data.values(), key="data")))
    return from_cirq(simulator.run(circuit, repetitions=shots), circuit)


def rate(values: dict[str, float]) -> float:
    events = ideal.compile_m2d_converter().convert(
        measurements=run(values, 1_000_000), append_observables=False
    )
    return events.mean()


controls = [Control(name, [pair], 0.25, 0.2, 0.3, 0.015, resolution=0.001) for name, pair in GATES.items()]
loop = Calibrator(ideal, controls, ModelBased, seed=0, min_shots=SHOTS)
before = rate(loop.best())

jobs = 0
while jobs + len(probes := loop.ask()) <= JOBS:
    for probe in probes:
        loop.tell(probe, measurements=run(probe.values, probe.shots))
    jobs += len(probes)

after = rate(loop.best())
best = rate(RIGHT)
print(
    f"In {jobs} jobs the rate went from {before:.4f} to {after:.4f}, and is {best:.4f} at the right values."
)
print(f"Gap closed: {(before - after) / (before - best):.3f}")
