"""Zeroth-order descent that leaves saddle points (PAGD; Gong & Hu, arXiv:2608.05686)."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from selfcal_gym import Problem, validation

from .base import SHOT_CHOICES, Controller, Presets, SearchSpace, tuned

# The paper runs no simulation of PAGD, so only the random iterate is its own.
PAPER = {
    "shots": 2000,
    "radius": 0.05,
    "gradient_probes": 16,
    "hessian_probes": 4,
    "beta": 8.0,
    "rho": 100.0,
    "output": "random",
}


class PAGD(Controller):
    """Estimate the smoothed gradient g and Hessian H; measure the steps that they suggest; keep the best.

    The candidates are `x - g / beta` and, if H has a lowest eigenvalue lam < 0 with eigenvector z,
    `x +- (2 |lam| / rho) z`. The objective is the mean rate times the number of gates, so that one
    `beta` and `rho` suit codes of every size.

    Args:
        shots: how many to spend on each probe.
        radius: the standard deviation of the Gaussian smoothing, in units of the control.
        gradient_probes, hessian_probes: directions for each estimate. They cost 2 and 3 probes each.
        beta, rho: Lipschitz constants of the objective's gradient and Hessian.
        epsilon: stop once `|g| <= epsilon / 2` and `lam >= -sqrt(rho epsilon) / 2`, and hold the control.
        restarts: clocks at which the setpoint is known to jump; the search starts again from where it is.
        output: recommend the "last" iterate, or a uniformly "random" one as in the paper's theorem.

    Attributes:
        stopped: whether the stopping rule has fired since the last restart.
    """

    presets: ClassVar[Presets] = {"paper": PAPER, **tuned("pagd")}
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "radius": [0.02, 0.035, 0.05, 0.07, 0.1],
        "gradient_probes": [4, 8, 16, 32],
        "hessian_probes": [1, 2],
        "beta": [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0],
        "rho": [10.0, 100.0, 1000.0],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 2000,
        radius: float = 0.035,
        gradient_probes: int = 16,
        hessian_probes: int = 2,
        beta: float = 32.0,
        rho: float = 10_000.0,
        epsilon: float = 1e-3,
        restarts: Sequence[float] = (),
        output: str = "last",
    ) -> None:
        super().__init__(problem, seed, shots)
        most = 2**25 // problem.num_controls
        self._radius = self._checked_radius(radius)
        self._gradient_probes = validation.integer("gradient_probes", gradient_probes, 1, most)
        self._hessian_probes = validation.integer("hessian_probes", hessian_probes, 1, most)
        self._beta = validation.number("beta", beta)
        self._rho = validation.number("rho", rho)
        self._epsilon = validation.number("epsilon", epsilon, 0)
        self._restarts = sorted(validation.array("restarts", restarts, (0,), (None,)))
        self._random_output = validation.choice("output", output, ("last", "random")) == "random"
        self._clock = 0
        self._restart()

    def recommend(self) -> np.ndarray:
        return (self._drawn if self._random_output and not self.stopped else self._control).copy()

    def _restart(self) -> None:
        self.stopped = False
        self._candidates: np.ndarray | None = None
        self._drawn = self._control
        self._iterates = 1

    def _probes(self) -> np.ndarray:
        if self.stopped:
            return self._control[None]
        if self._candidates is not None:
            return self._candidates
        self._u = self._rng.standard_normal((self._gradient_probes, len(self._control)))
        self._w = self._rng.standard_normal((self._hessian_probes, len(self._control)))
        pairs = np.stack([self._u, 0 * self._u], 1)
        triples = np.stack([self._w, -self._w, 0 * self._w], 1)
        return self._control + self._radius * np.concatenate([*pairs, *triples])

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        self._clock += len(probes) * self.shots
        if self._restarts and self._restarts[0] < self._clock:
            self._restarts = [time for time in self._restarts if time >= self._clock]
            self._restart()  # these rates straddle the jump
        elif self._candidates is not None:
            self._control = probes[rates.mean(axis=1).argmin()]
            self._candidates = None
            self._iterates += 1
            if self._rng.integers(self._iterates) == 0:
                self._drawn = self._control
        elif not self.stopped:
            self._propose(self.problem.num_gates * rates)

    def _propose(self, values: np.ndarray) -> None:
        pairs, triples = np.split(values, [2 * self._gradient_probes])
        gradient = self._gradient(self._u, (pairs[0::2] - pairs[1::2]) / self._radius)
        curvatures = (triples[0::3] + triples[1::3] - 2 * triples[2::3]) / (2 * self._radius**2)
        lowest, direction = self._lowest_eigenpair(self._w, curvatures)
        flat = np.linalg.norm(gradient) <= self._epsilon / 2
        if flat and lowest >= -math.sqrt(self._rho * self._epsilon) / 2:
            self.stopped = True
            return
        steps = [-gradient / self._beta]
        if lowest < 0:
            steps += [sign * 2 * lowest / self._rho * direction for sign in (1, -1)]
        self._candidates = self._control + np.array(steps)

    def _gradient(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The mean of `slope_i u_i`, from directions (K, controls) and slopes (K, detectors)."""
        return slopes.mean(axis=1) @ u / len(u)

    def _lowest_eigenpair(self, w: np.ndarray, curvatures: np.ndarray) -> tuple[float, np.ndarray]:
        """Of the mean of `curvature_i (w_i w_i' - I)`.

        Outside the span of the w_i that is a multiple of I, so the span and one more direction suffice.
        """
        weights = curvatures.mean(axis=1) / len(w)
        basis = np.linalg.qr(np.vstack([w, self._rng.standard_normal(w.shape[1])]).T).Q
        inside = w @ basis
        values, vectors = np.linalg.eigh((inside.T * weights) @ inside)
        return float(values[0] - weights.sum()), basis @ vectors[:, 0]
