"""Shot noise for rates that are averaged over each group of detectors.

Mechanisms that flip as many detectors of each group are one to such rates, and their strengths add.
That leaves a quarter of them at distance 3, and a sixteenth at distance 13.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...device import Generators
from ..rates.mechanisms import equal_rows
from ..rates.model import RateModel
from ..rates.pairs import PairModel
from .moments import CountLaw, typical_overlap
from .sampler import (
    BYTE_VARIANCE,
    SINGLE,
    Exact,
    byte_draws,
    in_single_precision,
    normal_draws,
    signed,
    whole_rates,
)


class Folded(NamedTuple):
    """Merged mechanism e has strength `floor[e] + weights[e] @ u`, as in `ErrorModel`.

    With pairs, the groups here are the cells of `PairModel`.
    """

    flips: sparse.csr_array  # (groups, mechanisms): how many detectors of each group it flips, `signed`
    weights: sparse.csr_array  # (mechanisms, terms)
    floor: np.ndarray  # (mechanisms,)
    repeats: np.ndarray  # (groups,): detectors in each
    pair_flips: sparse.csr_array | None = None  # (pair groups, mechanisms), as `PairModel.flips`


def fold_mechanisms(model: RateModel, pairs: PairModel | None = None) -> Folded:
    flips, kind, weights, floor = model.mechanisms
    labels = pairs.cell if pairs else model.group
    signs = model.sign[pairs.cell_group] if pairs else model.sign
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


def folded_counts(factors: list[Array], shared: Array, private: Array, repeats: np.ndarray) -> Array:
    """Events in each group, unrounded, from `CountLaw.factors`, the mechanisms' summed draws and its own."""
    events, of_shared, of_private, spread, skew = factors
    normal = of_shared * shared + of_private * np.sqrt(repeats) * private
    return repeats * events + (spread + skew * normal) * normal - skew


class FoldedSampler:
    """The `Sampler` that gives every detector its group's mean; with `pairs`, its cell's.

    Attributes:
        pair_flips: as in `Folded`.
    """

    def __init__(self, model: RateModel, pairs: PairModel | None = None) -> None:
        folded = fold_mechanisms(model, pairs)
        self.pair_flips = folded.pair_flips
        self._flips = in_single_precision(folded.flips)
        self._weights = in_single_precision(folded.weights / BYTE_VARIANCE)
        self._floor = (folded.floor / BYTE_VARIANCE).astype(SINGLE)[:, None]
        self._repeats = 1.0 * folded.repeats[:, None]
        self._label = pairs.cell if pairs else model.group  # of each detector
        self._groups = pairs.cell_group if pairs else slice(None)  # of each label
        self._law = CountLaw(typical_overlap(model)[self._groups], self._repeats)

    def batch_size(self, windows: int) -> int:
        return 2**18 // len(self._floor)

    def sample(self, exact: Exact, shots: int, rngs: Generators) -> np.ndarray:
        return self.with_draws(exact, shots, rngs)[0]

    def with_draws(self, exact: Exact, shots: int, rngs: Generators) -> tuple[np.ndarray, np.ndarray]:
        """As that of `MomentSampler`, for the merged mechanisms."""
        windows = exact.rates.shape[1]
        private = normal_draws(rngs, len(self._repeats), windows).astype(np.float64)
        draws = self._weights @ exact.strengths.astype(SINGLE)
        draws += self._floor
        np.sqrt(draws, out=draws)
        draws *= byte_draws(rngs, len(draws), windows).astype(SINGLE)

        each = np.array(float(shots))
        factors = self._law.factors(exact.totals[self._groups], exact.raised[self._groups], each)
        counts = folded_counts(factors, (self._flips @ draws).astype(np.float64), private, self._repeats)
        return whole_rates(counts, each * self._repeats).T.take(self._label, 1, None, "wrap"), draws
