"""A transmon chip's coherent errors as plain unitaries on a state vector.

It shares no code with the env: it reads a noiseless Stim circuit, and errors in a lab's units by name.

A measurement is not sampled, which would take thousands of runs. Its outcomes are added up with random
phases, which on average is the same as keeping them apart. Two vectors hold the histories in which a
detector's parity is even and odd so far, and the odd one's squared norm ends as the detector's rate.
"""

from collections.abc import Mapping

import numpy as np
import stim
from scipy.linalg import expm

_X, _Y, _Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_CZ_TIME = 0.030  # µs
_TILT = 0.12  # radians for a unit of DRAG
_SWAP = 0.1 / 6  # radians for 1% of coupling


def detector_rates(circuit: stim.Circuit, errors: Mapping[str, float], samples: int, seed: int) -> np.ndarray:
    """(samples, detectors). `errors` has each control's, such as `q3.drive.amplitude` in percent."""
    rng = np.random.default_rng(seed)
    circuit = circuit.flattened()
    qubits = sorted(circuit.get_final_qubit_coordinates())
    steps = list[tuple[str, list[int], np.ndarray]]()
    detectors = []
    measured = 0
    for op in circuit:
        targets = [target.value for target in op.targets_copy()]
        if op.name == "H":
            steps += [("U", [qubit], _turn(errors, qubit)) for qubit in targets]
        elif op.name == "CZ":
            steps += [
                ("U", [a, b], _cz(errors, a, b)) for a, b in zip(targets[::2], targets[1::2], strict=True)
            ]
            idling = {
                qubit: 2 * np.pi * _CZ_TIME * errors[f"q{qubit}.frequency.detuning"] for qubit in qubits
            }
            steps += [("U", [qubit], _rotation(_Z, angle)) for qubit, angle in idling.items()]
        elif op.name in ("M", "MR"):
            steps.append(("M", targets, measured + np.arange(len(targets))))
            measured += len(targets)
        elif op.name == "DETECTOR":
            detectors.append(measured + np.array(targets))
        elif op.name == "CX":
            data = targets[1::2]  # which start from random bits

    # Stim knows which of those bits flip which detector, and each detector's parity without errors.
    bits = np.eye(len(data) + 1, len(data), dtype=bool)
    events = circuit.compile_m2d_converter().convert(
        measurements=np.zeros((len(bits), measured), bool), sweep_bits=bits, append_observables=False
    )
    rates = np.zeros((samples, len(detectors)))
    for sample, k in np.ndindex(rates.shape):
        odd = _parities(events[:-1, k] ^ events[-1, k]) ^ events[-1, k]
        start = _phases(rng, len(odd)) / np.sqrt(len(odd)) * np.array([~odd, odd])
        state = _placed(start[:, :, None] * (np.arange(2 ** (len(qubits) - len(data))) == 0), data, qubits)
        rates[sample, k] = _rate(state, steps, qubits, detectors[k], rng)
    return rates


def _rate(
    state: np.ndarray, steps: list, qubits: list[int], records: np.ndarray, rng: np.random.Generator
) -> float:
    for kind, targets, detail in steps:
        parts = np.moveaxis(state, [1 + qubits.index(q) for q in targets], range(1, 1 + len(targets)))
        parts = parts.reshape(2, 2 ** len(targets), -1)
        if kind == "U":
            state = _placed(detail.astype(np.complex64) @ parts, targets, qubits)
            continue
        parts = np.where(_parities(np.isin(detail, records))[:, None], parts[::-1], parts)
        if records.max() in detail:
            break
        reset = np.zeros_like(parts)
        reset[:, 0] = _phases(rng, parts.shape[1]) @ parts
        state = _placed(reset, targets, qubits)
    return float(np.linalg.norm(parts[1]) ** 2)


def _placed(parts: np.ndarray, targets: list[int], qubits: list[int]) -> np.ndarray:
    """From (2, states of the targets, states of the rest) to an axis for each qubit."""
    state = parts.astype(np.complex64, copy=False).reshape((2,) * (1 + len(qubits)))
    return np.moveaxis(state, range(1, 1 + len(targets)), [1 + qubits.index(q) for q in targets])


def _parities(counted: np.ndarray) -> np.ndarray:
    """For every string of bits, whether those that are `counted` have an odd sum."""
    return (counted.astype(int) @ np.indices((2,) * len(counted)).reshape(len(counted), -1)) % 2 == 1


def _phases(rng: np.random.Generator, size: int) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random(size))


def _rotation(axis: np.ndarray, angle: float) -> np.ndarray:
    return expm(-0.5j * angle * axis)


def _turn(errors: Mapping[str, float], qubit: int) -> np.ndarray:
    """A Hadamard is a Z, which is free, and a quarter turn about Y."""
    pulse = _rotation(_Y, np.pi / 2 * (1 + errors[f"q{qubit}.drive.amplitude"] / 100))
    return _rotation(_X, _TILT * errors[f"q{qubit}.drive.drag"]) @ pulse @ _Z


def _cz(errors: Mapping[str, float], a: int, b: int) -> np.ndarray:
    pair = f"q{a}-q{b}"
    gate = np.diag([1, 1, 1, -np.exp(1j * np.pi * _CZ_TIME * errors[f"{pair}.coupler.detuning"])])
    swap = _rotation(np.kron(_X, _X) + np.kron(_Y, _Y), _SWAP * errors[f"{pair}.coupler.coupling"])
    phases = (_rotation(_Z, errors[f"{pair}.phases.{which}"]) for which in ("first", "second"))
    return swap @ np.kron(*phases) @ gate
