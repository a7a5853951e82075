"""Branches, layouts and random numbers that stay cheap under `vmap`, on any backend."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import PyTree

T = TypeVar("T")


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

    def plain(*arguments: PyTree) -> T:
        return jax.tree.map(lambda x: x[..., 0], function(*jax.tree.map(lambda x: x[..., None], arguments)))

    batching = jax.custom_batching.custom_vmap(plain)

    @batching.def_vmap
    def over_members(size: int, batched: PyTree, *arguments: PyTree) -> PyTree:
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


def _apart(function: Callable[..., T], arguments: list[PyTree]) -> T:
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
    start, mask = ((words * mix.reshape(column)).sum(axis=0, dtype=jnp.uint32) for mix in mixes)
    x = jnp.arange(size, dtype=jnp.uint32).reshape(column) * np.uint32(0x9E3779B9) + start
    x = (x ^ (x >> 16) ^ mask) * np.uint32(0x85EBCA6B)
    x = (x ^ (x >> 13)) * np.uint32(0xC2B2AE35)
    return jax.lax.bitcast_convert_type(x ^ (x >> 16), jnp.int32).astype(jnp.float32) * (3**0.5 / 2**31)


def rows_of(values: jax.Array, rows: np.ndarray) -> jax.Array:
    """`values[rows]`. On a CPU XLA vectorizes a loop over gathered rows, and not one over a slice."""
    return values.at[rows].get(mode="promise_in_bounds")


def stored(values: jax.Array) -> jax.Array:
    """The same values, which XLA computes once: it never repeats a division."""
    return values / (1 + 0 * values)
