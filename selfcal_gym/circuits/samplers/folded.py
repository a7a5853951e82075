"""Shot noise for rates that are averaged over each group of detectors.

Mechanisms that flip as many detectors of each group are one to such rates, and their strengths add.
That leaves a quarter of them at distance 3, and a sixteenth at distance 13.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...device import Generators
from ..rates.mechanisms import equal_rows
from ..rates.model import RateModel
from ..rates.pairs import PairModel
from .moments import BYTE_VARIANCE, MomentSampler, Noise, byte_draws, normal_draws, signed, whole_rates
from .product import Product


class Folded(NamedTuple):
    """Merged mechanism e has strength `floor[e] + weights[e] @ u`, as in `Mechanisms`.

    With pairs, the groups here are the cells of `PairModel`.
    """

    flips: sparse.csr_array  # (groups, mechanisms): how many detectors of each group it flips, `signed`
    weights: sparse.csr_array  # (mechanisms, terms)
    floor: np.ndarray  # (mechanisms,)
    repeats: np.ndarray  # (groups,): detectors in each
    pair_flips: sparse.csr_array | None = None  # (pair groups, mechanisms), as `PairModel.flips`


def fold_mechanisms(model: RateModel, pairs: PairModel | None = None) -> Folded:
    flips, kind, weights, floor = model.mechanisms
    labels, signs = (pairs.cell, model.sign[pairs.cell_group]) if pairs else (model.group, model.sign)
    patterns = _members(labels) @ flips
    whole = sparse.vstack([patterns, (pairs.flips * pairs.sizes[:, None]).rint()]) if pairs else patterns
    first, merged = equal_rows(sparse.csr_array(whole.T), np.zeros(len(kind), complex))
    kinds = _members(merged) @ _members(kind, len(floor)).T
    flips = signed(sparse.csr_array(patterns.T)[first].T.tocsr(), signs)
    pair_flips = pairs.flips[:, first] if pairs else None
    return Folded(flips, kinds @ weights, kinds @ floor.real.clip(0), np.bincount(labels), pair_flips)


def _members(labels: np.ndarray, count: int | None = None) -> sparse.csr_array:
    """(labels, items), with a one for each item."""
    shape = (count or labels.max() + 1, len(labels))
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape)


def folded_counts(factors: list[Any], shared: Any, private: Any, repeats: Any) -> Any:
    """Events in each group, unrounded, from `Noise.factors`, the mechanisms' summed draws and its own."""
    events, of_shared, of_private, spread, skew = factors
    normal = of_shared * shared + of_private * np.sqrt(repeats) * private
    return repeats * events + (spread + skew * normal) * normal - skew


class FoldedSampler:
    """As `MomentSampler`, but every detector is given its group's mean; with `pairs`, its cell's.

    Attributes:
        pair_flips: as in `Folded`.
    """

    def __init__(self, model: RateModel, moments: MomentSampler, pairs: PairModel | None = None) -> None:
        flips, weights, floor, repeats, self.pair_flips = fold_mechanisms(model, pairs)
        self._flips, self._weights = Product(flips), Product(weights / BYTE_VARIANCE)
        self._floor = (floor / BYTE_VARIANCE).astype(np.float32)[:, None]
        self._repeats, self._group = 1.0 * repeats[:, None], pairs.cell if pairs else model.group
        self._rows = pairs.cell_group if pairs else slice(None)
        self._noise = Noise(moments.overlap[self._rows], self._repeats)

    def batches(self, rows: np.ndarray) -> list[np.ndarray]:
        size = max(1, 2**18 // len(self._floor))
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def sample(
        self,
        strengths: np.ndarray,
        totals: np.ndarray,
        rates: np.ndarray,
        shots: int,
        rngs: Generators,
        raised: np.ndarray | None = None,
    ) -> np.ndarray:
        return self.with_draws(strengths, totals, rates if raised is None else raised, shots, rngs)[0]

    def with_draws(
        self, strengths: np.ndarray, totals: np.ndarray, rates: np.ndarray, shots: int, rngs: Generators
    ) -> tuple[np.ndarray, np.ndarray]:
        repeats, windows, count = self._repeats, rates.shape[1], np.array(float(shots))
        private = normal_draws(rngs, len(repeats), windows).astype(np.float64)
        scaled = self._weights @ strengths.astype(np.float32)
        scaled += self._floor
        np.sqrt(scaled, out=scaled)
        scaled *= byte_draws(rngs, len(scaled), windows).astype(np.float32)
        factors = self._noise.factors(totals[self._rows], rates[self._rows], count)
        counts = folded_counts(factors, (self._flips @ scaled).astype(np.float64), private, repeats)
        return whole_rates(counts, count * repeats).T.take(self._group, 1, None, "wrap"), scaled
