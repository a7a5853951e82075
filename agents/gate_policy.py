"""The loop around a policy on the gate view, which `gate-rule` and `gate-ppo` share."""

from collections.abc import Callable

import numpy as np

from selfcal_gym import Problem
from selfcal_gym.rl import GateView

from .base import PairController


class GatePolicy(PairController):
    """`policy` turns observations, (gates, 2P + 5), into actions, (gates, P + 1)."""

    def __init__(
        self,
        problem: Problem,
        seed: int | None,
        shots: int,
        policy: Callable[[np.ndarray], np.ndarray],
        max_move: float,
        radius: float,
    ) -> None:
        super().__init__(problem, seed, shots)
        self._view = GateView(problem, max_move=max_move, radius=radius, pairs=problem.pairs is not None)
        self._checked_width("radius", radius)
        self._policy = policy
        self._act()

    def _probes(self) -> np.ndarray:
        return self._next

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        rates = self._with_pairs(rates)
        self._view.update(rates[:1], rates[1:], np.array([self.shots]))
        self._act()

    def _act(self) -> None:
        self._next = self._view.probes(self._policy(self._view.observations()), self._rng)[:, 0]
        self._control = self._view.control[0]
