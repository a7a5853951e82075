"""Qiskit and Cirq, run for real. `make test-labs` installs them."""

import cirq
import numpy as np
import pytest
import stim
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

from selfcal_benchmarks.diagnosis import diagnose
from selfcal_gym.circuits.records import from_cirq, from_qiskit

SHOTS = 40
RESULTS = {
    "sampler": lambda circuit: SamplerV2().run([circuit], shots=SHOTS).result(),
    "item": lambda circuit: SamplerV2().run([circuit], shots=SHOTS).result()[0],
    "backend's sampler": lambda circuit: (
        BackendSamplerV2(backend=AerSimulator()).run([circuit], shots=SHOTS).result()
    ),
    "memory": lambda circuit: AerSimulator().run(circuit, shots=SHOTS, memory=True).result(),
    "counts": lambda circuit: AerSimulator().run(circuit, shots=SHOTS).result(),
    "get_memory": lambda circuit: RESULTS["memory"](circuit).get_memory(),
    "get_counts": lambda circuit: RESULTS["counts"](circuit).get_counts(),
    "among others": lambda circuit: AerSimulator().run([plain(), circuit], shots=SHOTS).result(),
}


def plain():
    circuit = QuantumCircuit(2, 2)
    circuit.measure([0, 1], [0, 1])
    return circuit


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", RESULTS)
def test_qiskit_shots_come_in_the_order_of_measuring(kind, seed):
    """Three registers, one of over a byte, are filled in a random order in the middle of the circuit."""
    rng = np.random.default_rng(seed)
    registers = [ClassicalRegister(size, name) for size, name in [(3, "z"), (11, "a"), (2, "m")]]
    circuit = QuantumCircuit(QuantumRegister(3), *registers)
    outcomes = rng.random(14) < 0.5
    for outcome, bit in zip(outcomes, rng.permutation(16), strict=False):  # two bits stay unused
        circuit.reset(qubit := int(rng.integers(3)))
        if outcome:
            circuit.x(qubit)
        circuit.measure(qubit, int(bit))
    shots = from_qiskit(RESULTS[kind](circuit), circuit)
    assert shots.dtype == bool and shots.tolist() == [outcomes.tolist()] * SHOTS


@pytest.mark.parametrize("kind", ["sampler", "memory", "counts"])
def test_qiskit_registers_stay_with_their_shots_through_blocks_and_transpiling(kind):
    block = QuantumCircuit(2, 2)
    block.measure([1, 0], [0, 1])
    circuit = QuantumCircuit(
        QuantumRegister(3), ClassicalRegister(1, "first"), ClassicalRegister(2, "second")
    )
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.cx(0, 2)
    circuit.x(2)
    circuit.append(block.to_instruction(), [1, 2], [2, 1])
    circuit.measure(0, 0)
    shots = from_qiskit(RESULTS[kind](transpile(circuit, AerSimulator())), circuit)
    assert {tuple(shot) for shot in shots.astype(int).tolist()} == {(1, 0, 0), (0, 1, 1)}


def test_qiskit_results_that_cannot_give_the_measurements_are_refused():
    twice = plain()
    twice.measure(0, 1)
    looped = plain()
    with looped.for_loop(range(2)):
        looped.measure(0, 0)
    loose = plain()
    loose.add_bits([Clbit()])
    loose.measure(0, 2)
    swept = QuantumCircuit(1, 1)
    swept.rx(Parameter("angle"), 0)
    swept.measure(0, 0)
    job = SamplerV2().run([plain(), plain()])
    for result, circuit, message in [
        (RESULTS["sampler"](twice), twice, "2 times into its classical bit 1"),
        (RESULTS["counts"](looped), looped, "inside 'for_loop'"),
        (RESULTS["sampler"](plain()), loose, "in no register"),
        (RESULTS["counts"](plain()), loose, "the circuit's 3 classical bits"),
        (RESULTS["sampler"](plain()), swept, "no register 'c' of 1 bits"),
        (SamplerV2().run([(swept, [[0], [1]])]).result(), swept, "2 sets of parameters"),
        (job.result(), plain(), "2 items"),
        (job, plain(), "a sampler's or a backend's"),
        ({"00": 0.25, "01": 0.75}, plain(), "whole numbers"),
        (RESULTS["counts"](plain()), stim.Circuit(), "QuantumCircuit"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_qiskit(result, circuit)


def test_diagnose_finds_the_bad_gate_of_a_qiskit_circuit():
    ideal = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=4)
    circuit = QuantumCircuit(
        QuantumRegister(9), ClassicalRegister(5, "data"), ClassicalRegister(16, "checks")
    )
    bits = iter([*range(5, 21), *range(5)])
    for item in ideal.flattened():
        for qubits in ([target.value for target in group] for group in item.target_groups()):
            if item.name == "CX":
                circuit.cx(*qubits)
            if item.name in ("M", "MR"):
                circuit.measure(*qubits, next(bits))
            if item.name == "MR":
                circuit.reset(*qubits)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), "cx")
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 1), "measure")
    noise.add_quantum_error(depolarizing_error(0.08, 2), "cx", [4, 3], warnings=False)
    backend = AerSimulator(noise_model=noise, method="stabilizer", seed_simulator=0)
    shots = from_qiskit(backend.run(circuit, shots=20_000, memory=True).result(), circuit)
    found = diagnose(ideal, shots, noise=0.005, measurements=True)
    assert found.gates[0].qubits == [[3, 4]]


@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator, cirq.CliffordSimulator])
def test_cirq_shots_come_in_the_order_of_measuring(simulator):
    a, b, c = cirq.LineQubit.range(3)
    block = cirq.FrozenCircuit(cirq.X(a), cirq.measure(a, b, key="round"))
    circuit = cirq.Circuit(
        cirq.Moment(cirq.X(c)),
        cirq.Moment(cirq.measure(c, a, key="z"), cirq.measure(b, key="a")),
        cirq.Moment(cirq.CircuitOperation(block, repetitions=3, use_repetition_ids=False)),
        cirq.Moment(cirq.CircuitOperation(block, repetitions=2, use_repetition_ids=True)),
        cirq.Moment(cirq.measure(b, c, key="z", invert_mask=(True, True))),
    )
    expected = [1, 0, 0, *[1, 0, 0, 0, 1, 0], *[0, 0, 1, 0], 1, 0]
    assert from_cirq(simulator().run(circuit, repetitions=5), circuit).astype(int).tolist() == [expected] * 5


def test_cirq_keys_stay_with_their_shots_and_a_wrong_result_is_refused():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(
        cirq.H(a), cirq.measure(a, key="m"), cirq.CNOT(a, b), cirq.X(b), cirq.measure(b, key="b")
    )
    result = cirq.Simulator(seed=0).run(circuit, repetitions=SHOTS)
    assert {tuple(shot) for shot in from_cirq(result, circuit).astype(int).tolist()} == {(0, 1), (1, 0)}
    with pytest.raises(ValueError, match="2 measurements with the key 'm', but the result 1"):
        from_cirq(result, circuit + cirq.measure(a, key="m"))
    with pytest.raises(ValueError, match=r"one cirq\.Result"):
        from_cirq([result], circuit)


@pytest.mark.parametrize("example", ["aer_over_rotations", "cirq_over_rotations"])
def test_the_example_closes_its_gap(python, root, example):
    output = python((root / "examples" / "labs" / f"{example}.py").read_text())
    print(output)
    assert float(output.split()[-1]) > 0.85
