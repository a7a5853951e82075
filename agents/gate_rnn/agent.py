"""Run the trained policy on the raw view."""

from pathlib import Path
from typing import ClassVar

import numpy as np

from selfcal_gym import Problem

from ..base import Presets
from ..idle_policy import IdlePolicy

SHIPPED = Path(__file__).with_name("weights.json")


class GateRNN(IdlePolicy):
    """A GRU that steers each qubit's idle frequency away from its defects, trained by PPO on the raw view.

    It moves no other control, so it needs a transmon chip. It computes in NumPy.

    Args:
        shots: how many to spend on each window. It was trained with 500.
        weights: a file from `python -m selfcal_agents.gate_rnn`; by default the shipped one.
    """

    trained = True
    provenance = (
        "Trained by recurrent PPO on the family defects at d=3, for 2.2e8 steps of one gate: "
        "a quarter of an hour on one core. Nine shorter trainings chose its settings."
    )
    presets: ClassVar[Presets] = {"tuned": {}}

    def __init__(
        self, problem: Problem, seed: int | None = None, *, shots: int = 500, weights: str | None = None
    ) -> None:
        from . import ppo  # which loads JAX

        self._weights = ppo.load(SHIPPED if weights is None else weights)
        super().__init__(problem, seed, shots, ppo.MAX_MOVE)
        self._memory = ppo.blank(len(self._qubits))

    def _moves(self, observations: np.ndarray) -> np.ndarray:
        from . import ppo

        self._memory, (logits, _, _) = ppo.network(self._weights, self._memory, observations)
        return ppo.MOVES[ppo.drawn(logits, self._rng.random(len(logits)))]
