"""The bookkeeping that the built-in agents share, so that each file holds only its algorithm."""

import json
import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from selfcal_gym import Problem, validation

Settings = dict[str, Any]  # keyword arguments
Presets = dict[str, Settings]
SearchSpace = dict[str, list[Any]]  # the values to try for each setting

SHOT_CHOICES = [500, 1000, 2000, 5000]

_NARROW = 0.025  # of half the box: the defaults are 2 to 20 times as wide in a box of ±1
_SATURATED = 0.4  # a mean rate at which no control shows
_RESCALE = "Rescale the controls, or let selfcal_gym.lab.Calibrator measure their scales"


def tuned(name: str) -> Presets:
    """An agent's presets from `tuned.json`, which `selfcal tune` writes."""
    return json.loads(Path(__file__).with_name("tuned.json").read_text()).get(name, {})


class Controller(ABC):
    """Checks the ask/tell order and the rates. A second `ask` before `tell` repeats the probes."""

    presets: ClassVar[Presets] = {}
    search_space: ClassVar[SearchSpace] = {}
    # The classes that it holds, which a lab's loop saves as data.
    plain_parts: ClassVar[tuple[type, ...]] = ()

    def __init__(self, problem: Problem, seed: int | None, shots: int) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"problem must be a Problem, such as env.unwrapped.problem, got {problem!r:.80}")
        self.problem = problem
        self.shots = max(validation.integer("shots", shots), problem.min_shots)
        self._rng = np.random.default_rng(None if seed is None else validation.integer("seed", seed, 0))
        self._control = np.zeros(problem.num_controls)
        self._asked: np.ndarray | None = None
        self._probed = False

    def ask(self) -> np.ndarray:
        """The probes to measure next, for `shots` shots each: (probes, controls)."""
        if self._asked is None:
            self._asked = self._in_box(self._probes())
        return self._asked.copy()

    def tell(self, rates: ArrayLike) -> None:
        """Learn from what was measured at the probes of `ask`.

        Args:
            rates: (probes, detectors), from 0 to 1.
        """
        if self._asked is None:
            raise ValueError("tell() needs probes to answer; call ask() first")
        rates = validation.rates(rates, (len(self._asked), self.problem.num_detectors))
        first = not self._probed and bool(self._asked.any())  # some agents begin by listening at 0
        if first and _are_coin_flips(rates[self._asked.any(axis=1)].mean(axis=0)):
            warnings.warn(
                "the first probes give rates near 0.5, so they show nothing, and the controls may get worse. "
                f"A control of 1 should add an error near 0.01 to its gate. {_RESCALE}",
                stacklevel=2,
            )
        self._update(self._asked, rates)
        self._asked = None
        self._probed = self._probed or first

    def recommend(self) -> np.ndarray:
        """The control to deploy now: (controls,)."""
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
        return self._checked_width("radius", validation.number("radius", radius, high=(high - low) / 2))

    def _checked_width(self, name: str, width: float) -> float:
        """Warn of probes that were sized for a box of ±1, in a much larger one."""
        low, high = self.problem.bounds
        if (half := (high - low) / 2) > 2 and width < _NARROW * half:
            warnings.warn(
                f"{name} is {width:g} in the units of the controls, which is tiny beside bounds "
                f"of {low:g} to {high:g}, so the probes may show nothing. The defaults suit ±1. {_RESCALE}",
                stacklevel=4,
            )
        return width


class PairController(Controller):
    """A controller that also takes pairs. During `_update` they are in `_pairs`, or that is `None`."""

    _pairs: np.ndarray | None = None

    def tell(self, rates: ArrayLike, pairs: ArrayLike | None = None) -> None:
        """Learn from what was measured at the probes of `ask`.

        Args:
            rates: (probes, detectors), from 0 to 1.
            pairs: (probes, pair groups), from the same shots.
        """
        self._pairs = None
        if pairs is not None and self._asked is not None:
            if not self.problem.num_pair_groups:
                raise ValueError("this problem has no pairs; tell only the rates, or pass pairs=True")
            self._pairs = validation.rates(pairs, (len(self._asked), self.problem.num_pair_groups), "pairs")
        super().tell(rates)

    def _with_pairs(self, rates: np.ndarray) -> np.ndarray:
        """Each row of rates, followed by its pairs if there are any."""
        return rates if self._pairs is None else np.hstack([rates, self._pairs])


def _are_coin_flips(rates: np.ndarray) -> bool:
    return bool(np.minimum(rates, 1 - rates).mean() > _SATURATED)


def antithetic(control: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """control + offset, then control - offset, for each row: neighbours in time, so that drift cancels."""
    return np.stack([control + offsets, control - offsets], axis=1).reshape(-1, len(control))
