"""Which detectors share a mechanism, and the exact rates of those pairs."""

import numpy as np
from scipy import sparse

from ...pairs import averaging
from .mechanisms import equal_rows, numbered
from .model import RateModel

MAX_PAIR_FLIPS = 20_000_000


class PairModel:
    """`1 - 2 r_kl = m_k m_l exp(4 L_kl)`, with `m = 1 - 2 rate` and L_kl the strength that flips both.

    Pairs with the same weights in L form a group. The detectors of one group are not all in the same pairs:
    the first round's have no partner before them. Those that are form a *cell*.

    Attributes:
        pairs: (pairs, 2), in order, with the earlier detector first.
        group, sizes: (pairs,), the group of each; (pair groups,), how many each has.
        flips: (pair groups, mechanisms), the share of a group's pairs in which a mechanism flips both.
        weights, floor, sign: (pair groups, terms), (pair groups, 1) twice: as for H in `RateModel`.
        cell, cell_group: (detectors,), the cell of each; (cells,), the group of its detectors.
        links, shares: (links, 2), the cells that a group's pairs join; (pair groups, links), in what shares.
    """

    def __init__(self, model: RateModel) -> None:
        self.pairs, both = _sharing(model.mechanisms.flips)
        weights, floor = model.mechanisms.summed(both)
        # Fixed noise can be equal all over a chip, so there the detectors must be alike too.
        ends = model.group[self.pairs] * (np.diff(weights.indptr) == 0)[:, None]
        first, self.group = _equal(equal_rows(weights, floor)[1], *ends.T)
        self.sizes = np.bincount(self.group)
        means = averaging(self.group)
        self.flips = means @ both
        self.weights = weights[first]
        self.floor = floor[first, None].real
        self.sign = np.sign(np.cos(4 * floor[first, None].imag))

        places = self.pairs.ravel(), self.group.repeat(2)
        members = sparse.csr_array((np.ones(self.pairs.size), places), (len(model.group), len(first)))
        first, self.cell = _equal(model.group, equal_rows(members, np.zeros(len(model.group), complex))[1])
        self.cell_group = model.group[first]
        first, link = _equal(self.group, *self.cell[self.pairs].T)
        self.links = self.cell[self.pairs[first]]
        self.shares = sparse.csr_array((1 / self.sizes[self.group], (self.group, link)))

    def shared(self, strengths: np.ndarray) -> np.ndarray:
        """The real part of L, (pair groups, windows), from the terms' strengths."""
        return self.weights @ strengths + self.floor

    def rates(self, strengths: np.ndarray, group_rates: np.ndarray) -> np.ndarray:
        """Each group's exact mean r_kl: (pair groups, windows)."""
        first, second = (1 - 2 * group_rates)[self.cell_group[self.links.T]]
        return (1 - self.sign * np.exp(4 * self.shared(strengths)) * (self.shares @ (first * second))) / 2


def pairs_if_any(model: RateModel) -> PairModel | None:
    """None for a circuit that has no pairs, or more than the limit."""
    try:
        return PairModel(model)
    except ValueError:
        return None


def _sharing(flips: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array]:
    """The pairs, and (pairs, mechanisms) with ones where a mechanism flips both."""
    effects = flips.tocsc().sorted_indices()
    sizes = np.diff(effects.indptr).astype(np.int64)
    if (ways := int((sizes * (sizes - 1) // 2).sum())) > MAX_PAIR_FLIPS:
        raise ValueError(
            f"too many pairs: this circuit's errors flip two detectors together in {ways:,} ways, and the "
            f"limit is {MAX_PAIR_FLIPS:,}; use a smaller code or fewer rounds, or leave out pairs=True"
        )
    if not ways:
        raise ValueError(
            "no error in this circuit flips two detectors, so it has no pairs; leave out pairs=True"
        )
    keys = []
    causes = []
    for size in np.unique(sizes[sizes > 1]).tolist():
        own = np.flatnonzero(sizes == size)
        i, j = np.triu_indices(size, 1)
        detectors = effects.indices[effects.indptr[own, None] + np.arange(size)].astype(np.int64)
        keys.append((detectors[:, i] * flips.shape[0] + detectors[:, j]).ravel())
        causes.append(own.repeat(len(i)))
    distinct, pair = np.unique(np.concatenate(keys), return_inverse=True)
    both = sparse.csr_array((np.ones(ways), (pair, np.concatenate(causes))), (len(distinct), len(sizes)))
    return np.column_stack(np.divmod(distinct, flips.shape[0])), both


def _equal(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `equal_rows`, for columns of labels."""
    return numbered(np.ravel_multi_index(columns, [column.max() + 1 for column in columns]))
