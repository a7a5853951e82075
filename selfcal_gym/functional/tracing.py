"""Branches, random numbers and sparse products that stay cheap under `vmap`, on any backend."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

T = TypeVar("T")

_DENSE = 4096  # entries up to which a dense product is faster
_PIECE = 10  # terms of a sum that are written out; more would compile slowly


@jax.custom_batching.custom_vmap
def _anywhere(flags: jax.Array) -> jax.Array:
    return flags.any()


@_anywhere.def_vmap
def _over_batch(size: int, batched: list[bool], flags: jax.Array) -> tuple[jax.Array, bool]:
    return _anywhere(flags), False


def rarely(condition: jax.Array, compute: Callable[[], T], otherwise: T) -> T:
    """`compute()` if `condition`, else `otherwise`. Even under `vmap` it runs only if a member needs it."""

    def mixed() -> T:
        return jax.tree.map(lambda new, old: jnp.where(condition, new, old), compute(), otherwise)

    return jax.lax.cond(_anywhere(condition), mixed, lambda: otherwise)


def members_last(function: Callable[..., T]) -> Callable[..., T]:
    """Let `vmap` put its members on the last axis, where XLA gathers whole rows at the speed of a copy.

    `function` takes and returns arrays with that extra axis. The result is called without it.
    """

    def plain(*arguments: Any) -> T:
        return jax.tree.map(lambda x: x[..., 0], function(*jax.tree.map(lambda x: x[..., None], arguments)))

    batching = jax.custom_batching.custom_vmap(plain)

    @batching.def_vmap
    def over_members(size: int, batched: Any, *arguments: Any) -> Any:
        def to_last(x: jax.Array, has_members: bool) -> jax.Array:
            return jnp.moveaxis(x, 0, -1) if has_members else x[..., None]

        def to_first(x: jax.Array) -> jax.Array:
            return jnp.broadcast_to(jnp.moveaxis(x, -1, 0), (size, *x.shape[:-1]))

        results = jax.tree.map(to_first, _apart(function, jax.tree.map(to_last, list(arguments), batched)))
        return results, jax.tree.map(lambda _: True, results)

    # A custom batching rule cannot be differentiated in reverse, so derivatives take the plain route.
    result = jax.custom_jvp(batching)
    result.defjvp(functools.partial(jax.jvp, plain))
    return result


def _apart(function: Callable[..., T], arguments: list[Any]) -> T:
    """Call it in a branch that is always taken. Fused with the transposes around it, it runs unvectorized."""
    branch = jax.jit(function)
    blank = jax.tree.map(jnp.zeros_like, branch.eval_shape(*arguments))
    return jax.lax.cond(jax.lax.optimization_barrier(True), branch, lambda *_: blank, *arguments)


def quick_draws(words: jax.Array, size: int, stream: int = 0) -> jax.Array:
    """Uniform draws of mean 0 and variance 1, (size, ...), from a key's data, (words, ...).

    JAX's own generator would take most of a step. This is MurmurHash3's finalizer on a counter, and each
    rate sums many draws.
    """
    column = (-1, *[1] * (words.ndim - 1))
    mixes = np.random.default_rng(stream).integers(2**32, size=(2, len(words)), dtype=np.uint32) | 1
    start, mask = ((words * mix.reshape(column)).sum(axis=0) for mix in mixes)
    x = jnp.arange(size, dtype=jnp.uint32).reshape(column) * np.uint32(0x9E3779B9) + start
    x = (x ^ (x >> 16) ^ mask) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return jax.lax.bitcast_convert_type(x ^ (x >> 16), jnp.int32).astype(jnp.float32) * (3**0.5 / 2**31)


def rows_of(values: jax.Array, rows: np.ndarray) -> jax.Array:
    """`values[rows]`. On a CPU XLA vectorizes a loop over gathered rows, and not one over a slice."""
    return values.at[rows].get(mode="promise_in_bounds")


class Sparse:
    """A sparse matrix whose product with (columns, members) is a sum of gathered rows.

    Rows are padded to the longest of their block, so it is fastest if they are sorted by length.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._dense = matrix.toarray().astype(np.float32) if np.prod(matrix.shape) <= _DENSE else None
        self._pieces, lengths = None, np.diff(matrix.indptr)
        if lengths.max() > 2 * _PIECE:  # then cut the rows into pieces, and sum those
            pieces, matrix = cut_rows(matrix, _PIECE)
            self._pieces, lengths = Sparse(pieces), np.diff(matrix.indptr)
        classes = np.digitize(np.maximum.accumulate(lengths), [3, 7]) * (np.diff(lengths) >= 0).all()
        cuts = [0, *np.flatnonzero(np.diff(classes)) + 1, len(lengths)]
        self._blocks = [slots_of(matrix[start:end]) for start, end in itertools.pairwise(cuts)]

    def __matmul__(self, values: jax.Array) -> jax.Array:
        if self._dense is not None:
            return jnp.dot(self._dense, values, precision="highest")
        if self._pieces is not None:
            values = self._pieces @ values
        return jnp.concatenate([summed(block, values) for block in self._blocks])


def cut_rows(matrix: sparse.csr_array, width: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Its rows in pieces of at most `width` entries, and the matrix that sums those."""
    ends = np.append(0, np.cumsum(-(-np.diff(matrix.indptr) // width)))
    starts = np.concatenate([np.arange(*row, width) for row in itertools.pairwise(matrix.indptr)])
    parts = matrix.data, matrix.indices, np.append(starts, matrix.nnz)
    sums = sparse.csr_array((np.ones(ends[-1]), np.arange(ends[-1]), ends))
    return sparse.csr_array(parts, (ends[-1], matrix.shape[1])), sums


def slots_of(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The columns and entries of rows that are padded to the longest: (slots, rows) and (slots, rows, 1)."""
    places = matrix.indptr[:-1] + np.arange(max(np.diff(matrix.indptr).max(), 1))[:, None]
    places = np.where(places < matrix.indptr[1:], places, -1)
    columns, entries = (np.append(part, 0)[places] for part in (matrix.indices, matrix.data))
    return columns.astype(np.int32), entries.astype(np.float32)[..., None]


def summed(slots: tuple[np.ndarray, np.ndarray], values: jax.Array) -> jax.Array:
    """The product of that matrix with (columns, members)."""
    terms = [rows_of(values, own) * entries for own, entries in zip(*slots, strict=True)]
    return functools.reduce(jnp.add, terms)
