"""Which qubit each measurement of a circuit reads, and which measurements each detector compares."""

import collections
from typing import NamedTuple

import numpy as np
import stim
from scipy import sparse


class Measurements(NamedTuple):
    """A circuit's measurements.

    Attributes:
        qubits: (measurements,), the qubit of each, or -1 if it has several or none.
        members: sparse (detectors, measurements), 1 for those that a detector compares.
    """

    qubits: np.ndarray
    members: sparse.csr_array

    @classmethod
    def of(cls, circuit: stim.Circuit) -> "Measurements":
        qubits: list[int] = []
        compared: list[int] = []
        ends = [0]
        for item in circuit.flattened():
            if item.name == "DETECTOR":
                counts = collections.Counter(len(qubits) + target.value for target in item.targets_copy())
                compared += sorted(number for number, count in counts.items() if count % 2)
                ends.append(len(compared))
            elif item.num_measurements:
                is_readout = item.name.startswith("M") and item.name != "MPAD"
                groups = item.target_groups()
                qubits += [group[0].value if is_readout and len(group) == 1 else -1 for group in groups]
        members = np.ones(len(compared), np.int32), np.array(compared, int), ends
        return cls(np.array(qubits, int), sparse.csr_array(members, (len(ends) - 1, len(qubits))))

    def of_detector(self, detector: int) -> np.ndarray:
        return self.members.indices[self.members.indptr[detector] : self.members.indptr[detector + 1]]
