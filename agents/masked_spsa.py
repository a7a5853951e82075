"""SPSA on all controls at once, with each gate listening only to its own detectors."""

from typing import ClassVar

import numpy as np

from selfcal_gym import Problem

from .base import SHOT_CHOICES, PairController, Presets, SearchSpace, antithetic, tuned
from .locality import Mask
from .steps import Descent


class MaskedSPSA(PairController):
    """The masked gradient of `LSPSA` from the two probes of `SPSA`.

    Neighbouring gates add noise to each other's estimates, but an update costs 2 probes and not 240.
    With pairs, a gate listens to the pairs of detectors that it flips, which fewer of its neighbours share.

    Args:
        shots, radius, rule, learning_rate, decay: as in `SPSA`, but Adam's rate is 0.007.
    """

    plain_parts = (Descent, Mask)
    presets: ClassVar[Presets] = {
        **tuned("masked-spsa"),
        # A lab loop rations the probes itself, and a wide one teaches more for what it costs.
        "lab": {"shots": 500, "radius": 0.2, "learning_rate": 0.007},
    }
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "radius": [0.025, 0.035, 0.05, 0.07, 0.1],
        "learning_rate": [0.004, 0.007, 0.012, 0.02, 0.035],
        "decay": [None, 3000, 300],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        radius: float = 0.05,
        rule: str = "adam",
        learning_rate: float | None = None,
        decay: float | None = None,
    ) -> None:
        super().__init__(problem, seed, shots)
        self._radius = self._checked_radius(radius)
        self._descent = Descent(problem.num_controls, rule, learning_rate, decay, adam_rate=0.007)
        self._mask = Mask(problem)
        if problem.num_pair_groups:
            # A group of pairs counts by its size, and its change is shared among the gates that move it.
            links = problem.pair_incidence
            sizes = np.bincount(problem.pair_group) / problem.num_detectors
            self._shares = links * (sizes / links.sum(axis=1).clip(1e-30))[:, None]
            self._in_pairs = np.repeat(links.sum(axis=0) > 0, problem.params_per_gate)
        self._control = self._in_box(self._control, self._radius)

    def _probes(self) -> np.ndarray:
        self._direction = self._signs(1, self.problem.num_controls)
        return antithetic(self._control, self._radius * self._direction)

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        worse = self._mask.by_control(rates[:1] - rates[1:])
        if self._pairs is not None:
            plus, minus = self.problem.pair_strengths(rates, self._pairs)
            by_pairs = np.repeat((plus - minus) @ self._shares, self.problem.params_per_gate)
            worse = np.where(self._in_pairs, by_pairs, worse)
        gradient = self._direction * worse / (2 * self._radius)
        self._control = self._in_box(self._control + self._descent.step(gradient[0]), self._radius)
