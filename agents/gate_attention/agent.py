"""Run the trained policy on the gradient view."""

from pathlib import Path
from typing import ClassVar

import numpy as np

from selfcal_gym import Problem
from selfcal_gym.gates.view import ViewSettings

from ..base import Presets
from ..view_policy import ViewPolicy

SHIPPED = Path(__file__).with_name("weights.json")


class GateAttention(ViewPolicy):
    """A policy whose controls pool their gradients with those that have drifted alike. It computes in NumPy.

    Args:
        shots: how many to spend on each probe. It was trained with 2,000.
        weights: a file from `python -m selfcal_agents.gate_attention`; by default the shipped one.
    """

    reads_folded_rates = trained = True
    provenance = (
        "Trained on the task shared, along the gradient of the simulator's exact rate, for 1.6e5 steps of "
        "one device: a few minutes on one core."
    )
    presets: ClassVar[Presets] = {"tuned": {}}

    def __init__(
        self, problem: Problem, seed: int | None = None, *, shots: int = 2000, weights: str | None = None
    ) -> None:
        from . import policy  # which loads JAX

        self._weights = policy.load(SHIPPED if weights is None else weights)
        self._memory = policy.blank(problem.num_gates, problem.params_per_gate)
        view = ViewSettings("gradient", policy.MAX_MOVE, policy.RADIUS)
        super().__init__(problem, seed, shots, view, self._actions)

    def _actions(self, observations: np.ndarray) -> np.ndarray:
        from . import policy

        actions, self._memory = policy.act(self._weights, observations, self._memory)
        return actions
