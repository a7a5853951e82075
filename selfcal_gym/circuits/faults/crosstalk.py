"""Which gates leak into which. Gates are near when the same detectors see them, so no layout is needed."""

import numpy as np
from scipy import sparse

NEIGHBOURS = 4

_WIDEST = 128  # gates of one detector that are compared with each other, which keeps the cost linear


def nearest_gates(incidence: sparse.csr_array) -> sparse.csr_array:
    """(gates, gates): row g has ones at the gates whose columns of `incidence` are most parallel to g's.

    There are `NEIGHBOURS` of them, or fewer if fewer share a detector with g.
    """
    seen = incidence.sorted_indices()
    gates = seen.shape[1]
    norms = np.sqrt(np.bincount(seen.indices, seen.data**2, gates))
    cuts = np.union1d(seen.indptr, np.flatnonzero(_places(seen.indptr) % _WIDEST == 0))
    pieces = sparse.csr_array((seen.data / norms[seen.indices], seen.indices, cuts), (len(cuts) - 1, gates))
    cosines = (pieces.T @ pieces).tocoo()
    rows, columns, values = (part[cosines.row != cosines.col] for part in (*cosines.coords, cosines.data))
    # Ties go to the gate nearer in the circuit, and not to rounding.
    order = np.lexsort((columns, np.abs(columns - rows), -values.round(9), rows))
    best = order[_places(np.append(0, np.bincount(rows).cumsum())) < NEIGHBOURS]
    return sparse.csr_array((np.ones(len(best)), (rows[best], columns[best])), (gates, gates))


def draw_coupling(
    nearest: sparse.csr_array, params: int, size: float, rng: np.random.Generator
) -> sparse.csr_array:
    """(controls, controls): from control - setpoint to the offsets that the gates feel."""
    shares = nearest.copy()
    shares.data = rng.normal(0, size, shares.nnz)
    return sparse.kron(sparse.eye_array(shares.shape[0]) + shares, sparse.eye_array(params), "csr")


def _places(pointers: np.ndarray) -> np.ndarray:
    """Each entry's place in its row, from the row pointers of a sparse matrix."""
    return np.arange(pointers[-1]) - np.repeat(pointers[:-1], np.diff(pointers))
