"""What the gate view gives away: a rule with nothing to train, which a learned policy has to beat."""

from functools import partial
from typing import ClassVar

import numpy as np

from selfcal_gym import Problem, validation
from selfcal_gym.gates.dithered import LAYOUT
from selfcal_gym.gates.view import ViewSettings

from .base import SHOT_CHOICES, Presets, SearchSpace, tuned
from .view_policy import ViewPolicy


class GateRule(ViewPolicy):
    """An untrained rule on the gate view: move against the observed gradient, with a fixed gain.

    For one gate it is `action = [*(-gain * observation[1 : P + 1]), 0]`.

    Args:
        shots: how many to spend on each probe.
        gain: the move for each unit of gradient, as a share of `max_move`.
        max_move, radius: the units of its actions; see `selfcal_gym.rl.GateView`.
    """

    reads_folded_rates = True
    provenance = "Not trained. The gate view that it reads was designed on seeds that no ranking uses."
    presets: ClassVar[Presets] = tuned("gate-rule")
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "gain": [0.035, 0.06, 0.1, 0.15, 0.25],
        "radius": [0.025, 0.035, 0.05, 0.07],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        gain: float = 0.1,
        max_move: float = 0.04,
        radius: float = 0.05,
    ) -> None:
        rule = partial(_against_gradient, validation.number("gain", gain, 0))
        super().__init__(problem, seed, shots, ViewSettings("dithered", max_move, radius), rule)
        self._checked_width("radius", radius)


def _against_gradient(gain: float, observations: np.ndarray) -> np.ndarray:
    params = LAYOUT.params_of(observations)
    return np.column_stack([-gain * observations[:, 1 : params + 1], np.zeros(len(observations))])
