"""Gate error rates to detector rates, exact or sampled."""

import copy
import math
from functools import cached_property

import numpy as np

from ...device import Generators
from ..rates.model import RateModel
from .folded import FoldedSampler
from .moments import MomentSampler, in_batches
from .stim_shots import add_events, sample_rates

SAMPLERS = ("auto", "moments", "stim")

# `auto` trusts `moments` when every detector that can fire expects this many events in the window.
MIN_EVENTS = 2.0


class CircuitSimulator:
    """The physics of one circuit.

    Attributes:
        sampler: one of `SAMPLERS`; `auto` has become `stim` where `moments` cannot hold.
        folded: whether a measurement gives every detector the mean of its group.
    """

    def __init__(self, model: RateModel, sampler: str) -> None:
        self.model = model
        self.moments, self.folded = MomentSampler(model), False
        self._fast: MomentSampler | FoldedSampler = self.moments
        self.sampler = "stim" if sampler == "auto" and not self.moments.suits else sampler

    @cached_property
    def folding(self) -> "CircuitSimulator":
        """The same physics, sampled a group at a time."""
        other = copy.copy(self)
        other.folded, other._fast = True, FoldedSampler(self.model, self.moments)
        return other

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
        means = exact if surges is None else np.maximum(exact, np.minimum(exact * (1 + surges), 0.5))
        mean_rates = self.model.mean(exact)
        # Whether even the rarest event, or the rarest absence of one, comes often enough.
        plenty = -shots * math.expm1(-2 * totals.item(totals.argmin())) >= 2 * MIN_EVENTS
        if plenty and len(errors) == 1 and self.sampler != "stim":
            return self._fast.sample(strengths, totals, exact, shots, rngs, means), mean_rates
        fast = np.full(len(errors), self.sampler != "stim")
        if self.sampler == "auto" and not plenty:
            fast = ((shots * np.minimum(exact, 1 - exact) >= MIN_EVENTS) | (exact == 0)).all(axis=0)
        rates = np.empty((len(errors), len(self.model.group)))
        for rows, drawn in in_batches(self._fast, fast, (strengths, totals, exact, means), shots, rngs):
            if len(rows) == len(errors):
                return drawn, mean_rates
            rates[rows] = drawn
        for row in np.flatnonzero(~fast).tolist():
            circuit, rng = self.model.template.fill(errors[row]), rngs[row % len(rngs)]
            rates[row] = sample_rates(circuit, shots, rng)
            if surges is not None and surges[row]:
                rises = means[:, row] / np.maximum(exact[:, row], 1e-300) - 1
                rates[row] = add_events(rates[row], rises[self.model.group], circuit, shots, rng)
            if self.folded:
                rates[row] = self.model.group_means(rates[row])
        return rates, mean_rates

    def _group_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.model.group_rates(self.model.totals(self.model.gate_strengths(errors)))
