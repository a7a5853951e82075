"""What the agents share that are a policy on a view of the gates."""

from collections.abc import Callable

import numpy as np

from selfcal_gym import Problem
from selfcal_gym.gates.view import ViewSettings, make_view
from selfcal_gym.rl.view_loop import ViewLoop

from .base import PairController


class ViewPolicy(PairController):
    """`policy` turns the gates' observations into their actions, each with a row for each gate."""

    def __init__(
        self,
        problem: Problem,
        seed: int | None,
        shots: int,
        view: ViewSettings,
        policy: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        super().__init__(problem, seed, shots)
        self._loop = ViewLoop(make_view(problem, view, problem.pairs is not None), policy, self._rng)
        self._control = self._loop.control

    def _probes(self) -> np.ndarray:
        return self._loop.probes

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        self._loop.hear(self._with_pairs(rates), self.shots)
        self._control = self._loop.control
