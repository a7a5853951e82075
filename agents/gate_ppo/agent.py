"""Run the trained policy on the gate view."""

from typing import ClassVar

from selfcal_gym import Problem
from selfcal_gym.gates.view import ViewSettings

from ..base import SHOT_CHOICES, Presets, SearchSpace, tuned
from ..view_policy import ViewPolicy
from .network import SHIPPED, Network


class GatePPO(ViewPolicy):
    """A policy that all gates share, trained by PPO on small surface codes. It runs on NumPy alone.

    Args:
        shots: how many to spend on each probe.
        max_move, radius: the units of its actions; see `selfcal_gym.rl.GateView`.
        weights: a file from `python -m selfcal_agents.gate_ppo`; by default the shipped one.
    """

    reads_folded_rates = trained = True
    provenance = (
        "Trained by PPO on the d=3 surface code and five drifts, for 2e7 steps of one gate: "
        "four minutes on one core."
    )
    presets: ClassVar[Presets] = tuned("gate-ppo")
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "max_move": [0.01, 0.02, 0.03, 0.04, 0.06],
        "radius": [0.025, 0.035, 0.05, 0.07],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        max_move: float = 0.04,
        radius: float = 0.05,
        weights: str | None = None,
    ) -> None:
        policy = Network.load(SHIPPED if weights is None else weights)
        super().__init__(problem, seed, shots, ViewSettings("dithered", max_move, radius), policy)
        self._checked_width("radius", radius)
