"""PAGD with masked estimators (Gong & Hu, arXiv:2608.05686)."""

import inspect
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from selfcal_gym import Problem

from .base import Presets, tuned
from .locality import Mask
from .pagd import PAGD, PAPER

# Lanczos draws further directions if it runs out. Since SciPy 1.17 they come from `rng`, or else by chance.
_SEEDED = {"rng": 0} if "rng" in inspect.signature(eigsh).parameters else {}


class LocalPAGD(PAGD):
    """`PAGD` in which g_j uses only the detectors that see j, and H_jl only those that see both j and l.

    Args:
        shots, radius, gradient_probes, hessian_probes, beta, rho, epsilon, restarts, output: as in `PAGD`.
    """

    plain_parts = (Mask,)
    presets: ClassVar[Presets] = {"paper": PAPER, **tuned("local-pagd")}

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        radius: float = 0.05,
        gradient_probes: int = 32,
        hessian_probes: int = 1,
        beta: float = 8.0,
        rho: float = 10_000.0,
        epsilon: float = 1e-3,
        restarts: Sequence[float] = (),
        output: str = "last",
    ) -> None:
        super().__init__(
            problem,
            seed,
            shots=shots,
            radius=radius,
            gradient_probes=gradient_probes,
            hessian_probes=hessian_probes,
            beta=beta,
            rho=rho,
            epsilon=epsilon,
            restarts=restarts,
            output=output,
        )

    @cached_property
    def _mask(self) -> Mask:
        return Mask(self.problem)

    def _gradient(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return (u * self._mask.by_control(slopes)).mean(axis=0)

    def _lowest_eigenpair(self, w: np.ndarray, curvatures: np.ndarray) -> tuple[float, np.ndarray]:
        hessian = self._hessian(w, curvatures)
        start = self._rng.standard_normal(w.shape[1:])
        if len(start) < 50:  # so small that Lanczos would run out of directions
            values, vectors = np.linalg.eigh(hessian @ np.eye(len(start)))
        else:
            try:
                values, vectors = eigsh(hessian, k=1, which="SA", v0=start, tol=1e-3, **_SEEDED)
            except ArpackError:  # as when no detector fired, and the estimate is zero
                return 0.0, start / np.linalg.norm(start)
            # The sign is arbitrary, and changed with SciPy's version.
            vectors *= np.copysign(1, start @ vectors)
        return float(values[0]), vectors[:, 0]

    def _hessian(self, w: np.ndarray, curvatures: np.ndarray) -> LinearOperator:
        """The sparse Hessian, kept as its factors: a product costs less than its entries would."""
        links = self._mask.links
        transposed = self._mask.links.T.tocsr()
        weights = self._mask.by_group(curvatures).T / len(w)  # (groups, K)
        diagonal = transposed @ weights.sum(axis=1)
        by_gate = w.reshape(len(w), self.problem.num_gates, -1)

        def product(vector: np.ndarray) -> np.ndarray:
            vector = vector.reshape(by_gate.shape[1:])
            along = transposed @ (weights * (links @ np.einsum("kgp,gp->gk", by_gate, vector)))
            return (np.einsum("kgp,gk->gp", by_gate, along) - diagonal[:, None] * vector).ravel()

        return LinearOperator((w.shape[1],) * 2, product, dtype=np.float64)
