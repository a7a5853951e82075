"""Gate error rates to detector rates, exact or sampled."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...arrays import TINY
from ...device import Generators
from ..rates.model import RateModel
from ..rates.pairs import PairModel
from .folded import FoldedSampler
from .moments import MomentSampler, suits_moments
from .pairs import PairSampler
from .sampler import Exact, Sampler, in_batches, in_burst
from .stim_shots import add_events, sample_rates

SAMPLERS = ("auto", "moments", "stim")

# `auto` trusts `moments` when every detector that can fire expects this many events in the window.
MIN_EVENTS = 2.0
# With pairs, it also asks that no two detectors share more than this strength.
MAX_SHARED = 0.1


@dataclass(eq=False)
class CircuitSimulator:
    """The physics of one circuit, and what its measurements must give.

    Attributes:
        sampler: one of `SAMPLERS`.
        folded: whether a measurement gives every detector the mean of its group.
        paired: whether it goes on with the rates of pairs.
        pairs: if so, their model.
    """

    model: RateModel
    sampler: str
    folded: bool = False
    paired: bool = False

    def __post_init__(self) -> None:
        self.pairs = PairModel(self.model) if self.paired else None
        self._others: dict[tuple[bool, bool], Self] = {}

    def giving(self, folded: bool, paired: bool) -> Self:
        """The simulator of this circuit for such measurements. It is built once, since it has no state."""
        if (folded, paired) == (self.folded, self.paired):
            return self
        if (folded, paired) not in self._others:
            self._others[folded, paired] = dataclasses.replace(self, folded=folded, paired=paired)
        return self._others[folded, paired]

    @cached_property
    def takes_real_shots(self) -> bool:
        """Whether it does for every window. Otherwise `auto` decides window by window."""
        return self.sampler == "stim" or (self.sampler == "auto" and not suits_moments(self.model))

    def rates(self, errors: np.ndarray) -> np.ndarray:
        return Exact.of(self.model, errors).rates.T.take(self.model.group, axis=1)

    def mean_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.model.mean(Exact.of(self.model, errors).rates)

    def pair_rates(self, errors: np.ndarray) -> np.ndarray:
        """Exact: (windows, pair groups)."""
        if self.pairs is None:
            raise ValueError("this device has no pairs; pass pairs=True to the env")
        exact = Exact.of(self.model, errors)
        return self.pairs.rates(exact.strengths, exact.rates).T

    def sample(
        self, errors: np.ndarray, shots: int, rngs: Generators, surges: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Simulator.sample`. Bursts raise each row's measured rates by a share `surges`, up to 1/2."""
        exact = Exact.of(self.model, errors, surges)
        mean_rates = self.model.mean(exact.rates)
        real = self._needing_real_shots(exact, shots)
        if len(errors) == 1 and not real:
            return self._fast.sample(exact, shots, rngs), mean_rates

        fast = np.ones(len(errors), bool)
        fast[real] = False
        rates = np.empty((len(errors), len(self.model.group) + (len(self.pairs.sizes) if self.pairs else 0)))
        for batch, measured in in_batches(self._fast, exact, fast, shots, rngs):
            rates[batch] = measured
        for row in real:
            surge = 0 if surges is None else surges[row]
            rates[row] = self._real_shots(errors[row], shots, rngs[row % len(rngs)], surge)
        return rates, mean_rates

    @cached_property
    def _fast(self) -> Sampler:
        if self.pairs:
            return PairSampler(self.model, self.pairs, self.folded)
        return FoldedSampler(self.model) if self.folded else MomentSampler(self.model)

    def _needing_real_shots(self, exact: Exact, shots: int) -> list[int]:
        """The numbers of the windows for which the fast sampler does not hold, or is not wanted."""
        if self.takes_real_shots:
            return list(range(exact.rates.shape[1]))
        if self.sampler == "moments":
            return []
        rarest = -math.expm1(-2 * exact.totals.item(exact.totals.argmin())) / 2
        if shots * rarest >= MIN_EVENTS and not self.pairs:  # the usual case, and quick to tell
            return []
        events = shots * np.minimum(exact.rates, 1 - exact.rates)
        holds = ((events >= MIN_EVENTS) | (exact.rates == 0)).all(axis=0)
        if self.pairs:
            holds &= self.pairs.shared(exact.strengths).max(axis=0) <= MAX_SHARED
        return np.flatnonzero(~holds).tolist()

    def _real_shots(
        self, errors: np.ndarray, shots: int, rng: np.random.Generator, surge: float
    ) -> np.ndarray:
        circuit = self.model.template.fill(errors)
        rates = sample_rates(circuit, shots, rng, self.pairs)
        if surge:
            exact = np.append(self.rates(errors[None]), self.pair_rates(errors[None]) if self.pairs else [])
            rises = in_burst(exact, surge) / np.maximum(exact, TINY) - 1
            rates = add_events(rates, rises, circuit, shots, rng, self.pairs)
        if self.folded:
            detectors = len(self.model.group)
            rates[:detectors] = self.model.group_means(rates[:detectors])
        return rates
