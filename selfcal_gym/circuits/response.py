"""A kind of hardware: how its gates' offsets, control - setpoint, raise the chances of its error terms.

A kind is a `Template` and a `Response`. Exact rates, samplers, faults and the JAX envs follow from those.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from .. import validation
from ..arrays import Array

Normal = Callable[[tuple[int, ...]], Array]  # standard normal draws of a shape, from NumPy or JAX

SENSITIVITY = 0.017

_FEW_ENTRIES = 2048


class Response(Protocol):
    """Its methods take NumPy or JAX arrays. `omega` holds one device's hidden numbers, in any one array.

    Attributes:
        links: sparse (terms, gates), the nominal share of a gate's error that goes to each term.
    """

    links: sparse.csr_array

    def draw(self, normal: Normal) -> Array:
        """The `omega` of a new device."""

    def scaled(self, omega: Array, gates: Array, controls: Array) -> Array:
        """With each gate's errors times `gates`, (gates,), and its offsets times `controls`, (P, gates)."""

    def excess(self, omega: Array, x: Array) -> Array:
        """The chances above the floors, (terms, windows), from P arrays of offsets, (gates, windows).

        `omega` has a further last axis here, of one device or of one for each window.
        """


class Quadratic:
    """The paper's model: each gate is one term, with excess `x' Omega x`. `omega` is (P, P, gates)."""

    def __init__(self, gates: int, params: int, sensitivity: float) -> None:
        self.links = sparse.eye_array(gates, format="csr")
        self._design = gates, params, validation.number("sensitivity", sensitivity)
        # For each entry of a small `omega`, the two controls that it multiplies.
        few = gates * params**2 <= _FEW_ENTRIES
        p, q, gate = np.indices((params, params, gates * few)).reshape(3, -1)
        self._factors = few and (gate * params + p, gate * params + q, np.ones((1, params**2)))

    def draw(self, normal: Normal) -> Array:
        return sensitivities(*self._design, normal).transpose(1, 2, 0)

    def scaled(self, omega: Array, gates: Array, controls: Array) -> Array:
        return omega * (gates * controls * controls[:, None])

    def excess(self, omega: Array, x: Array) -> Array:
        if self._factors and type(x) is np.ndarray and x.shape[2] == 1:  # `einsum` is slow to enter
            firsts, seconds, ones = self._factors
            flat = x.ravel("F")
            products = omega.ravel() * flat.take(firsts) * flat.take(seconds)
            return ones.dot(products.reshape(ones.size, -1)).T
        if isinstance(x, np.ndarray):  # gates go last, so that NumPy's inner loops are long
            x = np.ascontiguousarray(x.transpose(2, 0, 1))
            return np.einsum("pqg,bpg,bqg->bg", omega[..., 0], x, x).T
        if len(x) > 8:
            x = omega.__array_namespace__().stack(x)
            return ((omega * x).sum(axis=1) * x).sum(axis=0)
        # Written out, because XLA is slow at tiny reductions.
        rows = (omega[p, p] * x[p] + 2 * sum(omega[p, q] * x[q] for q in range(p)) for p in range(len(x)))
        return sum(own * row for own, row in zip(x, rows, strict=True))


def sensitivities(gates: int, params: int, scale: float, normal: Normal) -> Array:
    """Omega for each gate, (gates, params, params), from NumPy's or JAX's standard normal draws."""
    omega = 0.5 * normal((gates, params, params))
    xp = omega.__array_namespace__()
    for block in np.array_split(np.arange(params), min(4, params)):
        root = normal((gates, len(block), len(block)))
        margins = [(0, 0), *[(block[0], params - 1 - block[-1])] * 2]
        inside = np.pad(np.ones((1, *root.shape[1:]), bool), margins)
        omega = xp.where(inside, xp.pad(root @ root.mT / len(block), margins), omega)
    values, vectors = xp.linalg.eigh((omega + omega.mT) / 2)
    return scale * (vectors * values.clip(0)[:, None]) @ vectors.mT
