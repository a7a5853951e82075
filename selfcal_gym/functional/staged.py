"""Sparse products that feed each other, as those of pairs do.

XLA fuses a chain of gathers, and then computes each factor again for every row that reads it. So these
store every stage.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from .tracing import cut_rows, rows_of, slots_of, summed

_WIDEST = 20  # terms of a sum that are written out; more would compile slowly
_STORING = 2  # what it costs to store a piece, in gathers


class Staged:
    """As `Sparse`, for rows of mixed lengths. They are cut into the pieces that waste the least padding."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._stages = []
        while True:
            lengths = np.diff(matrix.indptr)
            costs = {width: _cost(lengths, width) for width in range(2, _WIDEST)}
            width = min(costs, key=costs.__getitem__)
            if lengths.max() <= _WIDEST and lengths.max() * len(lengths) <= costs[width]:
                break
            pieces, matrix = cut_rows(matrix, width)
            self._stages.append(slots_of(pieces))
        self._stages.append(slots_of(matrix))

    def __matmul__(self, values: jax.Array) -> jax.Array:
        for slots in self._stages:
            values = stored(summed(slots, values))
        return values


class Products:
    """As the `Products` of `PairNoise`, in one pass."""

    def __init__(self, shares: sparse.csr_array, first: np.ndarray, second: np.ndarray) -> None:
        links, entries = slots_of(shares)
        self._slots = first[links].astype(np.int32), second[links].astype(np.int32), entries

    def __call__(self, values: jax.Array) -> jax.Array:
        values = stored(values)
        terms = [rows_of(values, k) * rows_of(values, m) * w for k, m, w in zip(*self._slots, strict=True)]
        return stored(functools.reduce(jnp.add, terms))


def stored(values: jax.Array) -> jax.Array:
    """The same values, which XLA computes once: it never repeats a division."""
    return values / (1 + 0 * values)


def _cost(lengths: np.ndarray, width: int) -> float:
    """The gathers that pieces of this width take, and then their sums."""
    pieces = np.ceil(lengths / width)
    return float((width + _STORING) * pieces.sum() + len(lengths) * pieces.max())
