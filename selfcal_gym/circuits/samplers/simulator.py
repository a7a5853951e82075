"""Gate error rates to detector rates, exact or sampled."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...device import Generators
from ..rates.model import RateModel
from ..rates.pairs import PairModel
from .folded import FoldedSampler
from .moments import MomentSampler, in_batches
from .pairs import PairSampler
from .stim_shots import add_events, sample_rates

SAMPLERS = ("auto", "moments", "stim")

# `auto` trusts `moments` when every detector that can fire expects this many events in the window.
MIN_EVENTS = 2.0
# With pairs, it also asks that no two detectors share more than this strength.
MAX_SHARED = 0.1


class CircuitSimulator:
    """The physics of one circuit.

    Attributes:
        sampler: one of `SAMPLERS`; `auto` has become `stim` where `moments` cannot hold.
        folded: whether a measurement gives every detector the mean of its group.
        pairs: if a measurement goes on with the rates of pairs, their model.
    """

    pairs: PairModel | None = None

    def __init__(self, model: RateModel, sampler: str) -> None:
        self.model = model
        self.moments, self.folded = MomentSampler(model), False
        self._fast: MomentSampler | FoldedSampler | PairSampler = self.moments
        self.sampler = "stim" if sampler == "auto" and not self.moments.suits else sampler

    @cached_property
    def folding(self) -> Self:
        """The same physics, sampled a group at a time."""
        return self._variant(True, self.pairs)

    @cached_property
    def pairing(self) -> Self:
        """The same physics, with pairs."""
        return self._variant(self.folded, PairModel(self.model))

    def rates(self, errors: np.ndarray) -> np.ndarray:
        return self._group_rates(errors).T.take(self.model.group, axis=1)

    def mean_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.model.mean(self._group_rates(errors))

    def sample(
        self, errors: np.ndarray, shots: int, rngs: Generators, surges: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Simulator.sample`. Bursts raise each row's measured rates by a share `surges`, up to 1/2."""
        strengths = self.model.gate_strengths(errors)
        totals = self.model.totals(strengths)
        exact = self.model.group_rates(totals)
        means = exact if surges is None else in_burst(exact, surges)
        mean_rates = self.model.mean(exact)
        # Whether even the rarest event, or the rarest absence of one, comes often enough.
        plenty = -shots * math.expm1(-2 * totals.item(totals.argmin())) >= 2 * MIN_EVENTS
        if plenty and len(errors) == 1 and self.sampler != "stim" and self.pairs is None:
            return self._fast.sample(strengths, totals, exact, shots, rngs, means), mean_rates
        fast = np.full(len(errors), self.sampler != "stim")
        if self.sampler == "auto" and not plenty:
            fast = ((shots * np.minimum(exact, 1 - exact) >= MIN_EVENTS) | (exact == 0)).all(axis=0)
        if self.sampler == "auto" and self.pairs:
            fast &= self.pairs.shared(strengths).max(axis=0) <= MAX_SHARED
        size = len(self.model.group)
        rates = np.empty((len(errors), size + (len(self.pairs.sizes) if self.pairs else 0)))
        for rows, drawn in in_batches(self._fast, fast, (strengths, totals, exact, means), shots, rngs):
            if self.pairs and surges is not None:
                drawn[:, size:] = in_burst(drawn[:, size:], surges[rows, None])
            if len(rows) == len(errors):
                return drawn, mean_rates
            rates[rows] = drawn
        for row in np.flatnonzero(~fast).tolist():
            surge = 0 if surges is None else surges[row]
            rates[row] = self._real_shots(errors[row], shots, rngs[row % len(rngs)], surge, exact[:, row])
        return rates, mean_rates

    def pair_rates(self, errors: np.ndarray) -> np.ndarray:
        """Exact: (windows, pair groups)."""
        if self.pairs is None:
            raise ValueError("this device has no pairs; pass pairs=True to the env")
        return self.pairs.rates(self.model.gate_strengths(errors), self._group_rates(errors)).T

    def _real_shots(
        self, errors: np.ndarray, shots: int, rng: np.random.Generator, surge: float, exact: np.ndarray
    ) -> np.ndarray:
        circuit, size = self.model.template.fill(errors), len(self.model.group)
        rates = sample_rates(circuit, shots, rng, self.pairs)
        if surge:
            exact = np.append(exact[self.model.group], self.pair_rates(errors[None]) if self.pairs else [])
            rises = in_burst(exact, surge) / np.maximum(exact, 1e-300) - 1
            rates = add_events(rates, rises, circuit, shots, rng, self.pairs)
        if self.folded:
            rates[:size] = self.model.group_means(rates[:size])
        return rates

    def _variant(self, folded: bool, pairs: PairModel | None) -> Self:
        other = copy.copy(self)
        for name in ("folding", "pairing"):
            vars(other).pop(name, None)
        other.folded, other.pairs = folded, pairs
        other._choose_sampler()
        return other

    def _choose_sampler(self) -> None:
        if self.pairs:
            self._fast = PairSampler(self.model, self.moments, self.pairs, self.folded)
        else:
            self._fast = FoldedSampler(self.model, self.moments)

    def _group_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.model.group_rates(self.model.totals(self.model.gate_strengths(errors)))


def in_burst(rates: Any, surges: Any, xp: Any = np) -> Any:
    """Rates that bursts have raised by the shares `surges`, up to 1/2, in NumPy or JAX."""
    return xp.maximum(rates, xp.minimum(rates * (1 + surges), 0.5))
