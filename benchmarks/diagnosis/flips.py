"""Name the flips that a chip has and its circuit lacks. They make detectors fire in nearly every shot."""

import numpy as np
import stim

from selfcal_gym.circuits.measurements import Measurements

_INVERTED = 0.3  # the least that 1 - 2 rate is on the wrong side of 0, beyond shot noise
_MOST_CAUSES, _MOST_NAMED = 100, 8
_PAULIS = "XZY"


def inverted(rates: np.ndarray, signs: np.ndarray, shots: int) -> np.ndarray:
    """Which detectors are so. `signs` are those of `1 - 2 rate` by the circuit, and all are (detectors,)."""
    return signs * (1 - 2 * rates) < -_INVERTED - 4 / np.sqrt(shots)


def explanation(circuit: stim.Circuit, measurements: Measurements, detectors: np.ndarray) -> str:
    """A warning on the inverted detectors in this mask, with a few flips that would invert just those."""
    causes, patterns = _candidates(circuit, measurements)
    left = detectors.copy()
    found: list[str] = []
    while left.any() and len(found) < _MOST_CAUSES:
        remaining = np.count_nonzero(patterns ^ left, axis=1)
        best = remaining.argmin()
        if remaining[best] >= left.sum():
            break
        alike = [causes[number] for number in np.flatnonzero((patterns == patterns[best]).all(axis=1))]
        others = [cause for cause in alike[1:] if "echo Y" not in cause]  # which is mostly like X or Z
        found.append(", or ".join([alike[0], *others[:2]]))
        left ^= patterns[best]

    numbers = np.flatnonzero(detectors)
    listed = _listed([f"D{number}" for number in numbers], ", ")
    cause = (
        f"That fits {_listed(found, '; and ')}" if not left.any() else "Look for swapped labels or an echo"
    )
    return f"{listed} are inverted, so the chip has a flip that the circuit lacks. {cause}. The fit undoes it"


def _listed(items: list[str], separator: str) -> str:
    more = len(items) - _MOST_NAMED
    return separator.join(items[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def _candidates(circuit: stim.Circuit, measurements: Measurements) -> tuple[list[str], np.ndarray]:
    """Usual flips in words, and the detectors that each inverts: (flips, detectors)."""
    read = np.unique(measurements.qubits[measurements.qubits >= 0])
    causes = [f"swapped labels 0 and 1 in the readout of qubit {qubit}" for qubit in read]
    swaps = (measurements.members @ (measurements.qubits[:, None] == read)).T % 2 == 1

    count = circuit.num_qubits
    causes += [
        f"an echo {pauli} on qubit {qubit} in each round" for pauli in _PAULIS for qubit in range(count)
    ]
    causes += [f"another prepared state of qubit {qubit}" for _ in _PAULIS[:2] for qubit in range(count)]
    return causes, np.vstack([swaps, _effects_of_paulis(circuit)])


def _effects_of_paulis(circuit: stim.Circuit) -> np.ndarray:
    """For each Pauli and qubit after each round's readout, and then for X and Z before the first gates."""
    count = circuit.num_qubits
    simulator = stim.FlipSimulator(
        batch_size=5 * count, num_qubits=count, disable_stabilizer_randomization=True
    )

    def flip(paulis: str, first: int) -> None:
        for number, pauli in enumerate(paulis, first):
            simulator.broadcast_pauli_errors(pauli=pauli, mask=np.eye(count, 5 * count, number * count, bool))

    has_begun = False
    has_measured = False
    for item in circuit.without_noise().flattened():
        gate = stim.gate_data(item.name)
        if gate.is_unitary and not has_begun:
            flip(_PAULIS[:2], len(_PAULIS))
            has_begun = True
        if gate.is_unitary and has_measured:
            flip(_PAULIS, 0)
            has_measured = False
        simulator.do(item)
        has_measured |= gate.produces_measurements
    return simulator.get_detector_flips().T
