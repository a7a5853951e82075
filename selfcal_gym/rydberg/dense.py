"""The paper's dense simulation, kept plain: the oracle for tests and the baseline for speed."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .. import validation
from .propagator import gate_unitaries
from .pulse import PulseSpec, make_pulse

_CHECKS = (((0, 1, 2, 3), True), ((0, 1), False), ((2, 3), False))  # data atoms; whether in the X basis
_CHANGED = np.array(
    [
        [[(a > 0) != (b > 0) for a, b in zip(old, new, strict=True)] for new in np.ndindex(3, 3, 3)]
        for old in np.ndindex(3, 3, 3)
    ]
)  # (old outcomes, new outcomes, detector); a leaked ancilla reads as 1


def _qutrit(matrix: ArrayLike) -> np.ndarray:
    result = np.eye(3, dtype=complex)
    result[:2, :2] = matrix
    return result


_H = _qutrit(np.array([[1, 1], [1, -1]]) / np.sqrt(2))
_PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]


class DenseRoute:
    """Syndrome rounds on the 81 x 81 density matrix of the data, in 27 branches by outcome.

    Args:
        errors: (8, 4), each gate's errors in physical units.
        pulse: as for `Rydberg412-v0`.
        twirl: "exact" averages over all 16 Paulis at each gate, "sampled" over `instances` random
            circuits, and "none" does not twirl.
        coherences: keep the coherence between leakage patterns, which `Rydberg412-v0` drops at each gate.
        instances, seed: how many circuits a sampled twirl draws, and from what.

    With coherences and no exact twirl, a round is 27 Kraus operators for each instance, as in the paper.
    Otherwise a gate is no unitary, and the density matrix goes through the circuit gate by gate.
    """

    def __init__(
        self,
        errors: ArrayLike,
        pulse: PulseSpec = None,
        twirl: str = "exact",
        coherences: bool = False,
        instances: int = 1,
        seed: int | None = None,
    ) -> None:
        validation.choice("twirl", twirl, ("exact", "sampled", "none"))
        pulse = make_pulse(pulse)
        rng = np.random.default_rng(seed)
        checked = validation.array("errors", errors, (8, 4))
        gates = gate_unitaries(pulse.phases, pulse.duration, pulse.theta, checked)
        twirled = np.array([[after @ gate @ before for before, after in _twirls()] for gate in gates])
        # circuits[instance][gate] holds the unitaries that the gate averages over.
        circuits = [twirled if twirl == "exact" else gates[:, None]]
        if twirl == "sampled":
            picks = rng.integers(16, size=(validation.integer("instances", instances, 1, 1000), 8))
            circuits = [twirled[np.arange(8), pick][:, None] for pick in picks]
        self._kraus = []
        self._channels = []
        if coherences and twirl != "exact":
            self._kraus = [_kraus_operators(circuit[:, 0]) for circuit in circuits]
        else:
            self._channels = [[_channel(gate, coherences) for gate in circuit] for circuit in circuits]

    def branches(self, state: np.ndarray) -> np.ndarray:
        """Run one round.

        Args:
            state: the data's density matrix, (81, 81).

        Returns:
            One for each outcome, (27, 81, 81). A branch's trace is the chance of its outcome.
        """
        results = [kraus @ state @ kraus.conj().mT for kraus in self._kraus]
        results += [_gate_by_gate(channels, state) for channels in self._channels]
        return np.mean(results, axis=0)

    def rates(self, settle_rounds: int = 50) -> np.ndarray:
        """The detector rates between two rounds.

        Args:
            settle_rounds: rounds that come before those two.

        Returns:
            (3,).
        """
        memory = np.zeros(81)
        memory[[0, 40]] = np.sqrt(0.5)  # |0000> and |1111>
        branches = self.branches(np.outer(memory, memory))
        for _ in range(validation.integer("settle_rounds", settle_rounds, 0)):
            branches = self.branches(branches.sum(0))  # histories with the same outcome merge
        if self._kraus:
            effects = np.mean([kraus.conj().mT @ kraus for kraus in self._kraus], axis=0)
            joint = branches.reshape(27, -1) @ effects.conj().reshape(27, -1).T
        else:
            joint = np.array([np.trace(self.branches(branch), axis1=1, axis2=2) for branch in branches])
        return np.einsum("ab,abk->k", joint.real, _CHANGED)


def _twirls() -> list[tuple[np.ndarray, np.ndarray]]:
    """Each two-atom Pauli P, with the Pauli that equals CZ P CZ up to a phase."""
    pairs = list(itertools.product(_PAULIS, repeat=2))
    cz = np.diag([1, 1, 1, -1])
    lifted = [np.kron(_qutrit(a), _qutrit(b)) for a, b in pairs]
    images = [np.argmax([abs(np.vdot(np.kron(*q), cz @ np.kron(*p) @ cz)) for q in pairs]) for p in pairs]
    return [(before, lifted[image]) for before, image in zip(lifted, images, strict=True)]


def _apply(matrix: np.ndarray, tensor: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Apply a matrix to some qutrit axes of a tensor."""
    size = len(axes)
    result = np.tensordot(matrix.reshape((3,) * 2 * size), tensor, (range(size, 2 * size), axes))
    return np.moveaxis(result, range(size), axes)


def _kraus_operators(gates: np.ndarray) -> np.ndarray:
    """Send the 81 data states through the circuit on all seven atoms: (27, 81, 81)."""
    states = np.zeros((81, 27, 81), complex)
    states[:, 0] = np.eye(81)
    states = states.reshape((3,) * 7 + (81,))
    remaining = iter(gates)
    for ancilla, (atoms, x_basis) in enumerate(_CHECKS, start=4):
        hadamards = [(_H, [atom]) for atom in (ancilla, *(atoms if x_basis else ()))]
        for matrix, axes in [*hadamards, *((next(remaining), [atom, ancilla]) for atom in atoms), *hadamards]:
            states = _apply(matrix, states, axes)
    return states.reshape(81, 27, 81).transpose(1, 0, 2).copy()


def _channel(unitaries: np.ndarray, coherences: bool) -> np.ndarray:
    """The average of the unitaries' superoperators: (81, 81)."""
    leaked = np.add.outer([0, 0, 2], [0, 0, 1]).ravel()
    kept = ((leaked[:, None] == leaked) | coherences).ravel()
    return np.mean([np.kron(u, u.conj()) for u in unitaries], axis=0) * np.outer(kept, kept)


def _gate_by_gate(channels: list[np.ndarray], state: np.ndarray) -> np.ndarray:
    """Measure the checks in turn, with one ancilla alive. Axes: data and ancilla kets, bras, branch."""
    branches = state.reshape(81, 81, 1)
    remaining = iter(channels)
    plus = np.outer(_H[:, 0], _H[:, 0])
    turn = np.kron(_H, _H)
    for atoms, x_basis in _CHECKS:
        rho = np.einsum("abm,cd->acbdm", branches, plus).reshape((3,) * 10 + (-1,))
        hadamards = [(turn, [atom, atom + 5]) for atom in (atoms if x_basis else ())]
        gates = [(next(remaining), [atom, 4, atom + 5, 9]) for atom in atoms]
        for matrix, axes in [*hadamards, *gates, *hadamards, (turn, [4, 9])]:
            rho = _apply(matrix, rho, axes)
        branches = np.einsum("acbcm->abmc", rho.reshape(81, 3, 81, 3, -1)).reshape(81, 81, -1)
    return branches.transpose(2, 0, 1)
