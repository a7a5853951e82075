"""Sparse products as sums of gathered rows, which XLA runs fast on any backend."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from .tracing import rows_of, stored

_DENSE = 4096  # entries up to which a dense product is faster
_PIECE = 10  # terms of a sum that are written out; more would compile slowly
_WIDEST = 2 * _PIECE  # a row that need not be cut
_STORING = 2  # what it costs to store a piece, in gathers


class Sparse:
    """A sparse matrix whose product with (columns, members) is a sum of gathered rows.

    Rows are padded to the longest of their block, so it is fastest if they are sorted by length.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._dense = matrix.toarray().astype(np.float32) if np.prod(matrix.shape) <= _DENSE else None
        self._pieces = None
        lengths = np.diff(matrix.indptr)
        if lengths.max() > _WIDEST:  # then cut the rows into pieces, and sum those
            pieces, matrix = _cut_rows(matrix, _PIECE)
            self._pieces = Sparse(pieces)
            lengths = np.diff(matrix.indptr)
        classes = np.digitize(np.maximum.accumulate(lengths), [3, 7]) * (np.diff(lengths) >= 0).all()
        cuts = [0, *np.flatnonzero(np.diff(classes)) + 1, len(lengths)]
        self._blocks = [_slots_of(matrix[start:end]) for start, end in itertools.pairwise(cuts)]

    def __matmul__(self, values: jax.Array) -> jax.Array:
        if self._dense is not None:
            return jnp.dot(self._dense, values, precision="highest")
        if self._pieces is not None:
            values = self._pieces @ values
        return jnp.concatenate([_summed(block, values) for block in self._blocks])


class Staged:
    """As `Sparse`, for products that feed each other, as those of pairs do.

    XLA fuses a chain of gathers, and then computes each factor again for every row that reads it. So this
    stores every stage. Rows are cut into the pieces that waste the least padding.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._stages = []
        while True:
            lengths = np.diff(matrix.indptr)
            costs = {width: _cost(lengths, width) for width in range(2, _WIDEST)}
            width = min(costs, key=costs.__getitem__)
            if lengths.max() <= _WIDEST and lengths.max() * len(lengths) <= costs[width]:
                break
            pieces, matrix = _cut_rows(matrix, width)
            self._stages.append(_slots_of(pieces))
        self._stages.append(_slots_of(matrix))

    def __matmul__(self, values: jax.Array) -> jax.Array:
        for slots in self._stages:
            values = stored(_summed(slots, values))
        return values


class StagedProducts:
    """As the `Products` of `PairNoise`, in one pass."""

    def __init__(self, shares: sparse.csr_array, first: np.ndarray, second: np.ndarray) -> None:
        links, entries = _slots_of(shares)
        self._slots = first[links].astype(np.int32), second[links].astype(np.int32), entries

    def __call__(self, values: jax.Array) -> jax.Array:
        values = stored(values)
        terms = [rows_of(values, k) * rows_of(values, m) * w for k, m, w in zip(*self._slots, strict=True)]
        return stored(functools.reduce(jnp.add, terms))


def _cost(lengths: np.ndarray, width: int) -> float:
    """The gathers that pieces of this width take, and then their sums."""
    pieces = np.ceil(lengths / width)
    return float((width + _STORING) * pieces.sum() + len(lengths) * pieces.max())


def _cut_rows(matrix: sparse.csr_array, width: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Its rows in pieces of at most `width` entries, and the matrix that sums those."""
    ends = np.append(0, np.cumsum(-(-np.diff(matrix.indptr) // width)))
    starts = np.concatenate([np.arange(*row, width) for row in itertools.pairwise(matrix.indptr)])
    parts = matrix.data, matrix.indices, np.append(starts, matrix.nnz)
    sums = sparse.csr_array((np.ones(ends[-1]), np.arange(ends[-1]), ends))
    return sparse.csr_array(parts, (ends[-1], matrix.shape[1])), sums


def _slots_of(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The columns and entries of rows that are padded to the longest: (slots, rows) and (slots, rows, 1)."""
    places = matrix.indptr[:-1] + np.arange(max(np.diff(matrix.indptr).max(), 1))[:, None]
    places = np.where(places < matrix.indptr[1:], places, -1)
    columns, entries = (np.append(part, 0)[places] for part in (matrix.indices, matrix.data))
    return columns.astype(np.int32), entries.astype(np.float32)[..., None]


def _summed(slots: tuple[np.ndarray, np.ndarray], values: jax.Array) -> jax.Array:
    """The product of that matrix with (columns, members)."""
    terms = [rows_of(values, own) * entries for own, entries in zip(*slots, strict=True)]
    return functools.reduce(jnp.add, terms)
