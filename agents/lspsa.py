"""Locality-aware SPSA (Gong & Hu, arXiv:2608.05686)."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from selfcal_gym import Problem

from .base import SHOT_CHOICES, Presets, SearchSpace, antithetic, tuned
from .locality import Mask, colour_gates
from .spsa import SPSA

_MAX_ENTRIES = 2**22  # in one ask; a larger sweep is asked in parts


class LSPSA(SPSA):
    """SPSA on one class of controls at a time, no two of which share a detector.

    `g_j = u_j / (2 radius N_D) * sum over k in K_j of (rate_k(x + radius u) - rate_k(x - radius u))`.
    A class is a gate colour and a parameter index; an update takes two probes for each class.

    Args:
        shots, radius, rule, learning_rate, decay, average: as in `SPSA`, but Adam's rate is 0.04.
    """

    plain_parts = (*SPSA.plain_parts, Mask)
    presets: ClassVar[Presets] = {
        "paper": {"shots": 2000, "radius": 0.05, "rule": "adam", "learning_rate": 0.01},
        **tuned("lspsa"),
    }
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "radius": [0.05, 0.1, 0.2, 0.3, 0.4],
        "learning_rate": [0.02, 0.04, 0.07, 0.1, 0.15],
        "decay": [None, 30, 5],
    }

    _adam_rate = 0.04

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        radius: float = 0.4,
        rule: str = "adam",
        learning_rate: float | None = None,
        decay: float | None = None,
        average: bool = False,
    ) -> None:
        super().__init__(
            problem,
            seed,
            shots=shots,
            radius=radius,
            rule=rule,
            learning_rate=learning_rate,
            decay=decay,
            average=average,
        )
        self._swept = 0  # classes measured so far for the coming update

    @cached_property
    def _class_of(self) -> np.ndarray:
        params = self.problem.params_per_gate
        return (colour_gates(self.problem)[:, None] * params + np.arange(params)).ravel()

    @cached_property
    def _mask(self) -> Mask:
        return Mask(self.problem)

    def _probes(self) -> np.ndarray:
        size = self.problem.num_controls
        if self._swept == 0:
            self._gradient = np.zeros(size)
        last = min(self._swept + max(1, _MAX_ENTRIES // size), self._class_of.max() + 1)
        self._direction = (self._class_of == np.arange(self._swept, last)[:, None]) * self._signs(size)
        return antithetic(self._control, self._radius * self._direction)

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        differences = self._mask.by_control(rates[0::2] - rates[1::2])
        self._gradient += np.einsum("cj,cj->j", self._direction, differences) / (2 * self._radius)
        self._swept += len(self._direction)
        if self._swept > self._class_of.max():
            self._descend(self._gradient)
            self._swept = 0
