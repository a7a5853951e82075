"""The fast samplers, with pairs."""

import numpy as np

from ...device import Generators
from ...pairs import averaging
from ..rates.model import RateModel
from ..rates.pairs import PairModel
from .folded import FoldedSampler
from .moments import MomentSampler, normal_draws
from .pair_noise import PairNoise
from .product import Product


class PairSampler:
    """As `MomentSampler`, or if `folded` as `FoldedSampler`. Each row goes on with the pair groups' rates."""

    def __init__(self, model: RateModel, moments: MomentSampler, pairs: PairModel, folded: bool) -> None:
        self._rates: MomentSampler | FoldedSampler = moments
        flips = pairs.flips
        if folded:
            self._rates = FoldedSampler(model, moments, pairs)
            flips = self._rates.pair_flips
        self._flips, self._noise, self._pairs = Product(flips), PairNoise(model, pairs), pairs
        self._cells, self._group = averaging(pairs.cell), model.group
        self._folding = averaging(model.group) if folded else None

    def batches(self, rows: np.ndarray) -> list[np.ndarray]:
        return self._rates.batches(rows)

    def sample(
        self,
        strengths: np.ndarray,
        totals: np.ndarray,
        rates: np.ndarray,
        shots: int,
        rngs: Generators,
        raised: np.ndarray,
    ) -> np.ndarray:
        """The pairs are those without bursts."""
        measured, scaled = self._rates.with_draws(strengths, totals, raised, shots, rngs)
        calming = np.divide(rates, raised, np.ones_like(rates), where=raised > 0)
        cells = self._cells @ measured.T * calming[self._pairs.cell_group]
        draws = self._flips @ scaled, normal_draws(rngs, len(self._pairs.sizes), len(measured))
        pairs = self._noise.rates((strengths, totals, rates), cells, draws, shots)
        if self._folding is not None:
            measured = (self._folding @ measured.T).T.take(self._group, 1)
        return np.hstack([measured, pairs.T])
