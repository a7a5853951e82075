"""The fast samplers, with pairs."""

import numpy as np

from ...device import Generators
from ...pairs import averaging
from ..rates.model import RateModel
from ..rates.pairs import PairModel
from .folded import FoldedSampler
from .moments import MomentSampler
from .pair_noise import PairNoise
from .sampler import Exact, in_burst, in_single_precision, normal_draws


class PairSampler:
    """The `Sampler` whose rows go on with the pair groups' rates. Its detectors' rates may be `folded`."""

    def __init__(self, model: RateModel, pairs: PairModel, folded: bool) -> None:
        self._rates = FoldedSampler(model, pairs) if folded else MomentSampler(model)
        flips = self._rates.pair_flips if isinstance(self._rates, FoldedSampler) else pairs.flips
        self._flips = in_single_precision(flips)
        self._noise = PairNoise(model, pairs)
        self._pairs = pairs
        self._cells = averaging(pairs.cell)
        self._group = model.group
        self._folding = averaging(model.group) if folded else None

    def batch_size(self, windows: int) -> int:
        return self._rates.batch_size(windows)

    def sample(self, exact: Exact, shots: int, rngs: Generators) -> np.ndarray:
        rates, draws = self._rates.with_draws(exact, shots, rngs)
        # The pairs are drawn as if without bursts, and then raised.
        raised = exact.raised
        calming = np.divide(exact.rates, raised, np.ones_like(raised), where=raised > 0)
        cells = self._cells @ rates.T * calming[self._pairs.cell_group]
        private = normal_draws(rngs, len(self._pairs.sizes), len(rates))
        pairs = self._noise.rates(exact, cells, self._flips @ draws, private, shots)
        if exact.surges is not None:
            pairs = in_burst(pairs, exact.surges)
        if self._folding is not None:
            rates = (self._folding @ rates.T).T.take(self._group, 1)
        return np.hstack([rates, pairs.T])
