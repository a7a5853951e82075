"""Calibrate coherent over-rotations on Qiskit Aer, in 150 jobs: python aer_over_rotations.py [SEED]

The chip is a repetition code of distance 3. Each CNOT is a controlled rotation, and each data qubit gets an
echo in every round. The angles of those seven pulses are proportional to their amplitudes, in volts.
"""

import sys

import numpy as np
import stim
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from selfcal_agents import ModelBased
from selfcal_gym.circuits.records import from_qiskit
from selfcal_gym.lab import Calibrator, Control

ROUNDS, JOBS, SHOTS = 3, 150, 4096
DATA, ANCILLAS = (0, 2, 4), (1, 3)
GATES = {f"cx{a + side}-{a}": (a + side, a) for side in (-1, 1) for a in ANCILLAS}
ECHOES = {f"x{qubit}": (qubit,) for qubit in DATA}

rng = np.random.default_rng(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
# The amplitudes that give half a turn. The loop starts 5% to 8% from them.
RIGHT = {name: 0.25 * (1 + rng.choice([-1, 1]) * rng.uniform(0.05, 0.08)) for name in GATES | ECHOES}

noise = NoiseModel()
noise.add_all_qubit_quantum_error(depolarizing_error(0.008, 2), "crx")
noise.add_all_qubit_quantum_error(depolarizing_error(0.004, 1), "rx")
noise.add_all_qubit_readout_error(ReadoutError([[0.995, 0.005], [0.02, 0.98]]))


def ideal() -> stim.Circuit:
    """The same circuit for Stim, with its detectors. It measures in the same order."""
    gates = "\n".join(f"CX {data} {ancilla}" for data, ancilla in GATES.values())
    one_round = f"{gates}\nX 0 2 4\nMR 1 3\n"
    first = one_round + "DETECTOR(1, 0) rec[-2]\nDETECTOR(3, 0) rec[-1]\n"
    later = one_round + "SHIFT_COORDS(0, 1)\nDETECTOR(1, 0) rec[-2] rec[-4]\nDETECTOR(3, 0) rec[-1] rec[-3]\n"
    last = "M 0 2 4\nDETECTOR(1, 1) rec[-3] rec[-2] rec[-5]\nDETECTOR(3, 1) rec[-2] rec[-1] rec[-4]\n"
    return stim.Circuit(first + later * (ROUNDS - 1) + last + "OBSERVABLE_INCLUDE(0) rec[-1]")


def run(values: dict[str, float], shots: int) -> np.ndarray:
    """One job."""
    checks = ClassicalRegister(2 * ROUNDS, "checks")
    final = ClassicalRegister(3, "final")
    circuit = QuantumCircuit(QuantumRegister(5), final, checks)
    for number in range(ROUNDS):
        for name, qubits in GATES.items():
            circuit.crx(np.pi * values[name] / RIGHT[name], *qubits)
        for name, qubits in ECHOES.items():
            circuit.rx(np.pi * values[name] / RIGHT[name], *qubits)
        circuit.measure(ANCILLAS, checks[2 * number : 2 * number + 2])
        circuit.reset(ANCILLAS)
    circuit.measure(DATA, final)

    options = {"backend_options": {"noise_model": noise, "method": "statevector"}}
    sampler = SamplerV2(seed=int(rng.integers(2**31)), options=options)
    return from_qiskit(sampler.run([circuit], shots=shots).result(), circuit)


def rate(values: dict[str, float]) -> float:
    events = (
        ideal().compile_m2d_converter().convert(measurements=run(values, 100_000), append_observables=False)
    )
    return events.mean()


controls = [
    Control(name, [qubits], 0.25, 0.2, 0.3, max_step=0.015) for name, qubits in (GATES | ECHOES).items()
]
loop = Calibrator(ideal(), controls, ModelBased, seed=0, min_shots=SHOTS)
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
