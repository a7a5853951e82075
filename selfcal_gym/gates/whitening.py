"""Make correlated signals independent, in time linear in their number.

Each signal is replaced by what is left of it after a regression on the few earlier ones that it follows most
closely. That is a sparse inverse Cholesky factor of their covariance.
"""

import numpy as np
from scipy import sparse

_NEIGHBOURS = 16, 64  # on which a pair is regressed, and a rate
_RIDGE = 0.001  # on the correlations, for signals that always move together


def whitening(covariance: sparse.csr_array, rates: int) -> sparse.csr_array:
    """A sparse G with `G covariance G'` near the identity. The first `rates` signals are regressed last."""
    size, scale = covariance.shape[0], np.maximum(covariance.diagonal(), 1e-30) ** -0.5
    correlation = sparse.csr_array(sparse.diags_array(scale) @ covariance @ sparse.diags_array(scale))
    correlation.sort_indices()
    place, links = np.roll(np.arange(size), rates), correlation.tocoo()
    earlier = place[links.col] < place[links.row]
    rows, columns, values = links.row[earlier], links.col[earlier], links.data[earlier]
    order = np.lexsort((-values, rows))
    rows, columns = rows[order], columns[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    parts = []
    for own, most in zip((np.arange(rates, size), np.arange(rates)), _NEIGHBOURS, strict=True):
        if not len(own):
            continue
        chosen = (rank < most) & (rows >= own[0]) & (rows <= own[-1])
        near = np.full((len(own), 2 + rank[chosen].max(initial=0)), -1)  # itself, then its neighbours
        near[:, 0], near[rows[chosen] - own[0], 1 + rank[chosen]] = own, columns[chosen]
        parts.append(_residuals(correlation, near))
    return sparse.csr_array(sparse.vstack(parts[::-1]) @ sparse.diags_array(scale))


def _residuals(correlation: sparse.csr_array, near: np.ndarray) -> sparse.csr_array:
    """For each row of `near`, the unit residual of its first signal on the others; -1 is none."""
    used = near >= 0
    first, second = np.broadcast_arrays(near[:, :, None] * used[:, :, None], (near * used)[:, None])
    blocks = correlation[first.ravel(), second.ravel()].reshape(first.shape)
    blocks *= used[:, :, None] * used[:, None]
    identity = np.eye(near.shape[1])
    factors = np.linalg.solve(blocks * (1 - identity) + (1 + _RIDGE) * identity, identity[0])
    factors /= np.sqrt(factors[:, :1])
    places = used.nonzero()[0], near[used]
    return sparse.csr_array((factors[used], places), (len(near), correlation.shape[0]))
