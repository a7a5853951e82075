"""The bookkeeping that the built-in agents share, so that each file holds only its algorithm."""

import json
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from selfcal_gym import Problem, validation

Presets = dict[str, dict[str, Any]]

SHOT_CHOICES = [500, 1000, 2000, 5000]


def tuned(name: str) -> Presets:
    """An agent's presets from `tuned.json`, which `selfcal tune` writes."""
    return json.loads(Path(__file__).with_name("tuned.json").read_text()).get(name, {})


class Controller(ABC):
    """Checks the ask/tell order and the rates. A second `ask` before `tell` repeats the probes."""

    presets: ClassVar[Presets] = {}
    search_space: ClassVar[dict[str, list[Any]]] = {}

    def __init__(self, problem: Problem, seed: int | None, shots: int) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"problem must be a Problem, such as env.unwrapped.problem, got {problem!r:.80}")
        self.problem = problem
        self.shots = validation.integer("shots", shots)
        self._rng = np.random.default_rng(None if seed is None else validation.integer("seed", seed, 0))
        self._control = np.zeros(problem.num_controls)
        self._asked: np.ndarray | None = None

    def ask(self) -> np.ndarray:
        if self._asked is None:
            self._asked = self._in_box(self._probes())
        return self._asked.copy()

    def tell(self, rates: Any) -> None:
        if self._asked is None:
            raise ValueError("tell() needs probes to answer; call ask() first")
        self._update(self._asked, validation.rates(rates, (len(self._asked), self.problem.num_detectors)))
        self._asked = None

    def recommend(self) -> np.ndarray:
        return self._control.copy()

    @abstractmethod
    def _probes(self) -> np.ndarray:
        """The next probes, (probes, controls); they are then clipped to the box."""

    @abstractmethod
    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        """Learn from the rates, (probes, detectors), measured at the clipped probes."""

    def _in_box(self, controls: np.ndarray, margin: float = 0.0) -> np.ndarray:
        low, high = self.problem.bounds
        return controls.clip(low + margin, high - margin)

    def _signs(self, *shape: int) -> np.ndarray:
        return 2.0 * self._rng.integers(2, size=shape, dtype=np.int8) - 1

    def _checked_radius(self, radius: float) -> float:
        low, high = self.problem.bounds
        return validation.number("radius", radius, high=(high - low) / 2)


class PairController(Controller):
    """A controller that also takes pairs. During `_update` they are in `_pairs`, or that is `None`."""

    _pairs: np.ndarray | None = None

    def tell(self, rates: Any, pairs: Any = None) -> None:
        """`pairs` are from the same shots: (probes, pair groups)."""
        self._pairs = None
        if pairs is not None and self._asked is not None:
            if not self.problem.num_pair_groups:
                raise ValueError("this problem has no pairs; tell only the rates, or pass pairs=True")
            self._pairs = validation.rates(pairs, (len(self._asked), self.problem.num_pair_groups), "pairs")
        super().tell(rates)


def antithetic(control: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """control + offset, then control - offset, for each row: neighbours in time, so that drift cancels."""
    return np.stack([control + offsets, control - offsets], axis=1).reshape(-1, len(control))
