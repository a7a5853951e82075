"""Shot noise of the pairs, from the very draws that made that of the rates.

Let a and b be the strengths that flip only one detector of a pair, and `A = exp(4 a) - 1`; likewise B, and
C for L. From one shot, the estimate of L has the variance `C (4 + A + B) / 16 + A B / 16`. The first term
is from the mechanisms that flip both: it takes their draws, and a little of the two measured rates' noise.
The second is from two errors that coincide by chance, and takes a private draw. With the measured rates,
that noisy L gives r_kl.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np
from scipy import sparse

from ...arrays import Array, Matrix
from ..rates.model import RateModel
from ..rates.pairs import PairModel
from .sampler import Exact

_NEAR = 3  # places in a group, and so rounds, within which its pairs' coincidences are correlated
_NUDGE = 1 / 8  # of the rates' noise, which gives its linear effect; a product of two noises would add a bias
_TINY, _FAR = 1e-12, 5.0  # strengths outside which single precision would fail


class Products:
    """`shares @ (values[first] * values[second])`, for columns of values."""

    def __init__(self, shares: sparse.csr_array, first: np.ndarray, second: np.ndarray) -> None:
        self._shares = shares
        self._first = first
        self._second = second

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._shares @ (values.take(self._first, 0) * values.take(self._second, 0))


class PairNoise:
    """The law of each group's mean r_kl, for NumPy or JAX.

    Args:
        matrix: makes that library's sparse matrix from SciPy's.
        products: its `Products`.
    """

    def __init__(
        self,
        model: RateModel,
        pairs: PairModel,
        matrix: Callable[[sparse.csr_array], Matrix] = sparse.csr_array,
        products: Callable[..., Callable[[Array], Array]] = Products,
    ) -> None:
        strengths = model.gate_strengths(np.full((1, len(model.template.mixing)), 0.01))
        # Each link's quieter detector comes first, so that a group's mean a and b are those of its pairs.
        order = model.totals(strengths)[pairs.cell_group[pairs.links], 0].argsort(axis=1, kind="stable")
        ends = np.take_along_axis(pairs.links, order, 1).T
        groups = pairs.cell_group[ends]
        members = sparse.eye_array(len(model.first), format="csr")
        self._of_cells = products(pairs.shares, *ends)
        distinct, link = np.unique(groups, axis=1, return_inverse=True)
        merged = sparse.eye_array(distinct.shape[1], format="csr")[link.ravel()]
        self._of_groups = products(pairs.shares @ merged, *distinct)
        self._means = [matrix(pairs.shares @ members[end]) for end in groups]
        self._weights = matrix(pairs.weights)
        self._to_cells = matrix(members[pairs.cell_group])
        self._floor = pairs.floor
        self._sign = pairs.sign
        self._sizes = pairs.sizes[:, None]
        self._echo = _echo(model, pairs, strengths)[:, None]

    def rates(
        self, exact: Exact, measured: Array, shared: Array, private: Array, shots: float, xp: ModuleType = np
    ) -> Array:
        """(pair groups, windows).

        Args:
            exact: of the windows, whose bursts are left out.
            measured: the rates of the cells.
            shared: the mean over each group's pairs of their mechanisms' scaled draws.
            private: a unit draw for each group.
        """
        strengths, totals, rates, _ = exact
        both = (self._weights @ strengths + self._floor).clip(_TINY, _FAR)
        a, b = ((means @ totals - both).clip(_TINY, _FAR) for means in self._means)
        # expm1 is slow in JAX.
        big_a, big_b, big_c = (xp.maximum(xp.exp(4 * x) - 1, 4 * x) for x in (a, b, both))
        of_rates = big_c / 4 * (big_a + big_b) / (big_a + big_b + 2 * big_c)
        of_shared = xp.sqrt(big_c / both * (4 + big_a + big_b) / 16 * (1 - 4 * of_rates).clip(_TINY))
        chance = big_a * big_b / 16 + self._echo * (big_a * b + big_b * a) / 8
        error = (of_shared * shared + xp.sqrt(chance / self._sizes) * private) / shots**0.5
        mean = self._of_groups(1 - 2 * rates)
        expected = self._to_cells @ rates
        change = (self._of_cells(1 - 2 * (expected + _NUDGE * (measured - expected))) - mean) / _NUDGE
        gaps = self._sign * (1 + big_c) * (mean + (1 - 2 * of_rates) * change)
        gaps += 4 * error * self._sign * xp.sign(mean) / xp.sqrt((1 + big_a) * (1 + big_b))
        return ((1 - gaps) / 2).clip(0, 1)


def _echo(model: RateModel, pairs: PairModel, strengths: np.ndarray) -> np.ndarray:
    """The covariance of the coincidences of a group's different pairs, over their summed variance.

    Two errors that coincide in (k, l) do so in (m, n) too, if they flip those: `L_km L_ln + L_kn L_lm`.
    """
    own = model.totals(strengths)[model.group, 0].clip(_TINY)
    shared = sparse.csr_array((pairs.shared(strengths)[pairs.group, 0].clip(0), pairs.pairs.T), own.shape * 2)
    shared = sparse.csr_array(shared + shared.T + sparse.diags_array(own))
    order = np.argsort(pairs.group, kind="stable")
    group = pairs.group[order]
    ends = pairs.pairs[order]
    echo = np.zeros(len(pairs.sizes))
    for gap in range(1, _NEAR + 1):
        if len(same := np.flatnonzero(group[gap:] == group[:-gap])):
            ours = ends[same].T
            theirs = ends[same + gap].T
            (km, kn), (lm, ln) = ([shared[end, other] for other in theirs] for end in ours)
            echo += 2 * np.bincount(group[same], km * ln + kn * lm, len(echo))
    return echo / np.bincount(pairs.group, own[pairs.pairs].prod(axis=1))
