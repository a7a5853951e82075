"""The fast simulator: twirled gates acting on 29 real numbers.

Without coherence between leakage patterns, an atom is described by the expectations of I, X, Y, Z (on
its qubit levels) and L (leaked). A twirled gate maps Pauli labels as the ideal CZ does, and otherwise
only trades I for L. A signed measurement multiplies the label by its check. So of the 625 labels of
the data, detector rates involve only the eight stabilizers, with any of their I turned to L: 29 in all.

The functions are pure, and take JAX or NumPy arrays.
"""

import functools
import itertools

import numpy as np
from scipy.linalg import hadamard

from ..arrays import Array
from .propagator import NONZERO, own

_LABELS = "IXYZL"
_OPERATORS = np.zeros((5, 3, 3), complex)
_OPERATORS[:4, :2, :2] = [[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
_OPERATORS[4, 2, 2] = 1

_STABILIZERS = {"IIII": 1, "ZZII": 1, "IIZZ": 1, "ZZZZ": 1, "XXXX": 1, "YYXX": -1, "XXYY": -1, "YYYY": 1}
_STATE = tuple(
    "".join(word)
    for stabilizer in _STABILIZERS
    for word in itertools.product(*(letter.replace("I", "IL") for letter in stabilizer))
)
_HALVES = sorted({word[:2] for word in _STATE})
MEMORY = np.array([_STABILIZERS.get(word, 0) for word in _STATE], float)
TRACE = np.array([set(word) <= set("IL") for word in _STATE], float)
LEAKED = TRACE * [word.count("L") / 4 for word in _STATE]

_ANCILLA_IN = np.array([1.0, 1, 0, 0, 0])  # |+>
_ANCILLA_OUT = np.array([[1.0, 0, 0, 0, 1], [0, 1, 0, 0, -1]])  # ignored; or +1 for outcome 0, else -1

SIGNS = np.array(list(itertools.product([0, 1], repeat=3)))  # (8, 3): subsets of checks, or patterns


def check_maps(entries: Array) -> Array:
    """Each check's map of the state, from the eight gates' entries: (8, 19) -> (3, 2, 29, 29).

    The second axis is the outcome ignored, or the state signed by it.
    """
    xp = entries.__array_namespace__()
    left, right, weights, place = map(own, _channel_terms())
    products = entries[:, left] * entries[:, right].conj()
    values = xp.concatenate([products.real, products.imag], 1) @ weights
    # The ancilla's 5 x 5 map at each gate, for each change of the labels of a pair of data atoms.
    first, second = (values[gate::2, place[_halves(gate)]] for gate in (0, 1))  # (4, 49, 5, 5)
    opened = _dot(second, _dot(first, _ANCILLA_IN)[..., None, :])
    closed = _dot(first[1].mT, _dot(second[1].mT, _ANCILLA_OUT[:, None, None])[..., None, :])
    # Hadamards on the data swap X and Z; their signs on Y cancel, as every word has an even number.
    turned = tuple(word.translate(str.maketrans("XZ", "ZX")) for word in _STATE)
    maps = [(closed @ opened[0].T)[:, _changes(turned, 2), _changes(turned, 0)]]
    for pair, atom in ((2, 0), (3, 2)):
        others = np.array([word[2 - atom : 4 - atom] for word in _STATE])
        maps.append(
            (own(_ANCILLA_OUT) @ opened[pair].T)[:, _changes(_STATE, atom)] * (others[:, None] == others)
        )
    return xp.stack(maps)


def signed_round(maps: Array, states: Array) -> Array:
    """One round on (8, 29) states, row s signed by the outcomes of the checks in `SIGNS[s]`."""
    xp = maps.__array_namespace__()
    for check in range(3):
        plain, signed = states @ maps[check].mT
        states = xp.where(SIGNS[:, check, None], signed, plain)
    return states


def pattern_probabilities(entries: Array, settle_rounds: int) -> Array:
    """The chance of each pattern in `SIGNS` of the three detectors after `settle_rounds` rounds: (8,)."""
    xp = entries.__array_namespace__()
    maps = check_maps(entries)
    state = xp.asarray(own(MEMORY))
    power = maps[2, 0] @ maps[1, 0] @ maps[0, 0]
    for bit in reversed(f"{settle_rounds:b}"):
        state = power @ state if bit == "1" else state
        power = power @ power
    parities = signed_round(maps, signed_round(maps, xp.broadcast_to(state, (8, 29)))) @ own(TRACE)
    return hadamard(8) / 8 @ parities


def _dot(a: Array, b: Array) -> Array:
    """Sum `a * b` over the ancilla's five labels, written out because XLA is slow at tiny reductions."""
    return sum(a[..., label] * b[..., label] for label in range(5))


def _halves(atom: int) -> np.ndarray:
    """For each (out, in) pair of `_HALVES`, the index of one atom's (out, in) labels: (49,)."""
    labels = np.array([_LABELS.index(half[atom]) for half in _HALVES])
    return (5 * labels[:, None] + labels).ravel()


def _changes(words: tuple[str, ...], atom: int) -> np.ndarray:
    """For each (out, in) pair of words, the index of the pair of `_HALVES` at `atom`: (29, 29)."""
    halves = np.array([_HALVES.index(word[atom : atom + 2]) for word in words])
    return len(_HALVES) * halves[:, None] + halves


@functools.cache
def _channel_terms() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The twirled channel `Tr(B_out U B_in U') / Tr(B_in^2)` as a quadratic form in the entries of U.

    Returns the pairs of entries to multiply, the weights of their real and imaginary parts in each
    value, and which value stands at each place of the (25, 5, 5) channel.
    """
    basis = np.einsum("pab,qcd->pqacbd", _OPERATORS, _OPERATORS).reshape(25, 9, 9)
    norm = np.einsum("pab,pba->p", basis, basis).real
    label = np.array([5 * (p % 4) + q % 4 for p in range(5) for q in range(5)])  # L counts as I
    cz = np.diag([1, 1, 1, 1, -1, 1, 1, 1, 1])
    ideal = np.abs(np.einsum("oab,iba->oi", basis, cz @ basis @ cz)).argmax(0)
    kept = label[:, None] == ideal[label]  # the average over the 16 Paulis zeroes the rest
    out, into = np.nonzero(kept)
    rows, columns = NONZERO
    paired = basis[out][:, rows, rows[:, None]] * basis[into][:, columns[:, None], columns]
    form = paired / norm[into, None, None]
    left, right = np.nonzero(np.abs(form).sum(0))
    weights = np.concatenate([form[:, left, right].real, -form[:, left, right].imag], 1).T
    place = np.full((25, 25), len(out))
    place[kept] = np.arange(len(out))
    by_atom = place.reshape(5, 5, 5, 5).transpose(0, 2, 1, 3).reshape(25, 5, 5)
    return left, right, np.pad(weights, ((0, 0), (0, 1))), by_atom
