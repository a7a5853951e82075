"""Gate error rates to detector rates, exact or sampled."""

import numpy as np

from ..device import Generators
from .model import RateModel
from .moments import MomentSampler
from .shots import sample_rates

SAMPLERS = ("auto", "moments", "stim")

# `auto` trusts `moments` when every detector that can fire expects this many events in the window.
MIN_EVENTS = 2.0


class CircuitSimulator:
    def __init__(self, model: RateModel, sampler: str) -> None:
        self.model = model
        self._moments = MomentSampler(model)
        self._sampler = "stim" if sampler == "auto" and not self._moments.suits else sampler

    def rates(self, errors: np.ndarray) -> np.ndarray:
        return self._group_rates(errors).T.take(self.model.group, axis=1)

    def mean_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.model.mean(self._group_rates(errors))

    def sample(self, errors: np.ndarray, shots: int, rngs: Generators) -> tuple[np.ndarray, np.ndarray]:
        strengths = self.model.gate_strengths(errors)
        totals = self.model.totals(strengths)
        exact = self.model.group_rates(totals)
        fast = np.full(len(errors), self._sampler != "stim")
        if self._sampler == "auto":
            fast = ((shots * np.minimum(exact, 1 - exact) >= MIN_EVENTS) | (exact == 0)).all(axis=0)
        rates = np.empty((len(errors), len(self.model.group)))
        for rows in self._moments.batches(np.flatnonzero(fast)):
            own = rngs if len(rngs) == 1 else [rngs[row] for row in rows]
            rates[rows] = self._moments.sample(
                strengths.take(rows, 1), totals.take(rows, 1), exact.take(rows, 1), shots, own
            )
        for row in np.flatnonzero(~fast).tolist():
            rates[row] = sample_rates(self.model.template.fill(errors[row]), shots, rngs[row % len(rngs)])
        return rates, self.model.mean(exact)

    def _group_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.model.group_rates(self.model.totals(self.model.gate_strengths(errors)))
