"""Projected SPSA (Gong & Hu, arXiv:2608.05686)."""

from typing import ClassVar

import numpy as np

from selfcal_gym import Problem, validation

from .base import SHOT_CHOICES, Controller, Presets, SearchSpace, antithetic, tuned
from .steps import Descent


class SPSA(Controller):
    """`g = u (C(x + radius u) - C(x - radius u)) / (2 radius)`, for random signs u and mean rate C.

    Args:
        shots: how many to spend on each probe.
        radius: how far a probe moves each control. The control stays this far inside the box.
        rule: Optax's update: "constant", "decaying", "momentum" or "adam".
        learning_rate: for Adam, about the step in units of the control, by default 0.004. For the others,
            the step for each unit of gradient, by default 0.5.
        decay: updates after which that rate has halved; `None` keeps it, but means 1000 for "decaying".
        average: recommend the mean of all iterates, for a drift that has stopped, instead of the last.
    """

    plain_parts: ClassVar[tuple[type, ...]] = (Descent,)
    presets: ClassVar[Presets] = {
        "paper": {"shots": 2000, "radius": 0.05, "rule": "adam", "learning_rate": 0.01},
        # The paper's step of 0.005 is in physical units: 0.005 / control_scale^2.
        "paper/Rydberg412-v0": {"shots": 2000, "radius": 0.05, "rule": "constant", "learning_rate": 0.5},
        **tuned("spsa"),
    }
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "radius": [0.02, 0.035, 0.05, 0.07, 0.1],
        "learning_rate": [0.002, 0.004, 0.007, 0.012, 0.02],
        "decay": [None, 3000, 300],
    }

    _adam_rate = 0.004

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
        average: bool = False,
    ) -> None:
        super().__init__(problem, seed, shots)
        self._radius = self._checked_radius(radius)
        self._average = validation.choice("average", average, (False, True))
        self._descent = Descent(problem.num_controls, rule, learning_rate, decay, self._adam_rate)
        self._control = self._in_box(self._control, self._radius)
        self._sum = self._control.copy()
        self._count = 1

    def recommend(self) -> np.ndarray:
        return self._sum / self._count if self._average else super().recommend()

    def _probes(self) -> np.ndarray:
        self._direction = self._signs(1, self.problem.num_controls)
        return antithetic(self._control, self._radius * self._direction)

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        plus, minus = rates.mean(axis=1)
        self._descend((plus - minus) / (2 * self._radius) * self._direction[0])

    def _descend(self, gradient: np.ndarray) -> None:
        self._control = self._in_box(self._control + self._descent.step(gradient), self._radius)
        self._sum += self._control
        self._count += 1
