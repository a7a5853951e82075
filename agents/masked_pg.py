"""Masked policy gradient (Sivak et al., arXiv:2511.08493), as Gong & Hu state it for their baseline."""

from typing import ClassVar

import numpy as np

from selfcal_gym import Problem, validation

from .base import SHOT_CHOICES, Controller, Presets, SearchSpace, tuned
from .locality import Mask
from .steps import Descent


class MaskedPG(Controller):
    """A Gaussian over controls, trained by the score function; each gate is rewarded by its own detectors.

    Args:
        shots: how many to spend on each candidate.
        batch: candidates in an epoch.
        sigma, sigma_min, sigma_max: the Gaussian's first width and its bounds, in units of the control.
        learning_rate, sigma_rate, baseline_rate: step sizes of the mean, the log width and the baseline.
        entropy: the outward pressure on the width.
    """

    plain_parts = (Descent, Mask)
    presets: ClassVar[Presets] = {
        "paper": {
            "shots": 20_000,
            "batch": 40,
            "sigma": 0.05,
            "learning_rate": 0.01,
            "sigma_rate": 5e-3,
            "baseline_rate": 0.1,
            "entropy": 3e-4,
        },
        **tuned("masked-pg"),
    }
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "batch": [2, 4, 8, 16],
        "sigma": [0.035, 0.05, 0.07, 0.1],
        "learning_rate": [0.005, 0.01, 0.02, 0.04],
        "sigma_rate": [0.0, 0.005],
        "baseline_rate": [0.1, 0.4],
        "entropy": [0.0],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        batch: int = 4,
        sigma: float = 0.05,
        sigma_min: float = 1e-3,
        sigma_max: float = 0.3,
        learning_rate: float = 0.01,
        sigma_rate: float = 5e-3,
        baseline_rate: float = 0.4,
        entropy: float = 0.0,
    ) -> None:
        super().__init__(problem, seed, shots)
        size = problem.num_controls
        self._batch = validation.integer("batch", batch, 1, 2**27 // size)
        low = validation.number("sigma_min", sigma_min)
        high = validation.number("sigma_max", sigma_max, sigma_min)
        self._log_bounds = np.log([low, high])
        sigma = self._checked_width("sigma", validation.number("sigma", sigma, low, high))
        self._log_sigma = np.full(size, np.log(sigma))
        self._baseline_rate = validation.number("baseline_rate", baseline_rate, 0, 0.5)
        self._entropy = validation.number("entropy", entropy, 0)
        self._sigma_descent = Descent(size, "adam", validation.number("sigma_rate", sigma_rate, 0))
        self._mean_descent = Descent(size, "adam", learning_rate)
        self._mask = Mask(problem)
        self._baseline: np.ndarray | None = None

    def _probes(self) -> np.ndarray:
        draws = self._rng.standard_normal((self._batch, len(self._control)))
        return self._control + np.exp(self._log_sigma) * draws

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        rewards = -rates
        sigma = np.exp(self._log_sigma)
        baseline = rewards.mean(axis=0) if self._baseline is None else self._baseline
        advantage = self._mask.by_control(rewards - baseline)
        z = (probes - self._control) / sigma
        mean_gradient = -(advantage * z).mean(axis=0) / sigma
        sigma_gradient = -(advantage * (z**2 - 1)).mean(axis=0) - self._entropy
        self._control = self._in_box(self._control + self._mean_descent.step(mean_gradient))
        widening = self._sigma_descent.step(sigma_gradient)
        self._log_sigma = np.clip(self._log_sigma + widening, *self._log_bounds)
        self._baseline = baseline + 2 * self._baseline_rate * (rewards.mean(axis=0) - baseline)
