"""The two-qutrit CZ gate under perfect blockade, from its closed-form two-level blocks.

The functions are pure. They take JAX arrays, under `jit`, `vmap` and `grad`, or NumPy arrays.
The basis is |00>, |01>, |0r>, |10>, |11>, |1r>, |r0>, |r1>, |rr>.
"""

import numpy as np

from ..arrays import Array
from .pulse import STEPS

MODES = np.sin(2 * np.pi * np.outer([1, 2], (np.arange(STEPS) + 0.5) / STEPS))  # (2, steps)


def own(constant: np.ndarray) -> np.ndarray:
    """A new view. JAX remembers how it converted an array, and both precisions trace these functions."""
    return constant.view()


def _assembly() -> tuple[np.ndarray, np.ndarray]:
    """U = idle + sum of block entries times these matrices: (9, 9) and (8, 9, 9)."""
    ket = np.eye(9)
    bright = (ket[5] + ket[7]) / np.sqrt(2)
    dark = (ket[5] - ket[7]) / np.sqrt(2)
    idle = sum(np.outer(state, state) for state in (ket[0], ket[8], dark))
    copies = ([ket[[1, 2]], ket[[3, 6]]], [np.array([ket[4], bright])])
    places = [sum(np.einsum("ia,jb->ijab", pair, pair) for pair in block) for block in copies]
    return np.array(idle), np.reshape(places, (8, 9, 9))


_IDLE, _PLACES = _assembly()
_ATOMS_IN_ONE = np.add.outer([0, 1, 0], [0, 1, 0]).ravel()
_ZZ = np.outer([1, -1, 1], [1, -1, 1]).ravel()
_ROWS, _COLUMNS = NONZERO = np.nonzero(np.abs(_IDLE) + np.abs(_PLACES).sum(0))


def gate_unitaries(phases: Array, duration: Array, theta: Array, errors: Array) -> Array:
    """The two-atom gate of a pulse with errors. It works on NumPy's arrays and on JAX's.

    Args:
        phases, duration, theta: as in `Pulse`.
        errors: (..., 4): a relative offset of the amplitude; the amplitudes of sin(2 pi s) and sin(4 pi s)
            added to the phase; and the angle of a ZZ rotation after the gate. Angles are in radians.

    Returns:
        The unitaries: (..., 9, 9), complex.
    """
    place = np.zeros(81, int)
    place[9 * _ROWS + _COLUMNS] = np.arange(1, len(_ROWS) + 1)
    entries = gate_entries(phases, duration, theta, errors)
    padded = errors.__array_namespace__().concatenate([0 * entries[..., :1], entries], -1)
    return padded[..., place.reshape(9, 9)]


def gate_entries(phases: Array, duration: Array, theta: Array, errors: Array) -> Array:
    """The entries of each gate at `NONZERO`: (..., 4) -> (..., 19)."""
    xp = errors.__array_namespace__()
    phase = phases + errors[..., 1:3] @ own(MODES)
    # One atom in |1> turns at the Rabi frequency; two turn sqrt(2) times as fast, into the bright state.
    angle = ((1 + errors[..., :1]) * np.sqrt([1, 2]) * duration / (2 * STEPS))[..., None]
    # exp(i phase), as a product, because XLA would otherwise compute each sine four times.
    turn = xp.stack([xp.cos(phase), xp.sin(phase)], -1) @ np.array([1, 1j])
    b = -1j * xp.sin(angle) * turn[..., None, :]
    a, b = _product(xp.broadcast_to(xp.cos(angle) + 0j, b.shape), b)
    blocks = xp.stack([a, b, -b.conj(), a.conj()], -1).reshape(*errors.shape[:-1], 8)
    after = xp.exp(-1j * (theta * _ATOMS_IN_ONE[_ROWS] + errors[..., 3:] * _ZZ[_ROWS] / 2))
    return after * (_IDLE[NONZERO] + blocks @ _PLACES[:, _ROWS, _COLUMNS])


def _product(a: Array, b: Array) -> tuple[Array, Array]:
    """Multiply the matrices [[a, b], [-b*, a*]] along the last axis, the first acting first.

    Neighbours are joined level by level, which takes far fewer array operations than a scan.
    """
    while a.shape[-1] > 1:
        size = 2 if a.shape[-1] % 2 == 0 else 5
        a, b = (part.reshape(*part.shape[:-1], -1, size) for part in (a, b))
        x, y = a[..., 0], b[..., 0]
        for i in range(1, size):
            x, y = a[..., i] * x - b[..., i] * y.conj(), a[..., i] * y + b[..., i] * x.conj()
        a = x
        b = y
    return a[..., 0], b[..., 0]
