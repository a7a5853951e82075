"""Count the logical errors that a decoder leaves. Only this sees the errors themselves."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .bulk import LOGICAL_BOUNDARY

_FARTHEST = 2**20  # nodes between the two ends of a link


class Chains:
    """Errors and matches are *links*, and together they form closed chains.

    A chain that reaches the logical boundary an odd number of times is one logical error.
    """

    def __init__(self) -> None:
        self._links = [np.zeros(0, int)]  # each as one number

    def add(self, links: np.ndarray) -> None:
        """(links, 2): a node, and a later node or a boundary."""
        first, second = links.T
        self._links.append(first * _FARTHEST + np.where(second < 0, _FARTHEST + second, second - first))

    def logical_errors(self, done: int) -> np.ndarray:
        """The first node of each, among the chains that end before the node `done`. Those are forgotten."""
        links, times = np.unique(np.concatenate(self._links), return_counts=True)
        links = links[times % 2 == 1]  # most errors are matched just as they are
        first, reach = np.divmod(links, _FARTHEST)
        second = first + reach * (reach < _FARTHEST + LOGICAL_BOUNDARY)

        nodes, ends = np.unique(np.append(first, second), return_inverse=True)
        graph = sparse.coo_array((np.ones(len(links)), np.split(ends, 2)), (len(nodes), len(nodes)))
        count, chain_of = connected_components(graph, directed=False)
        chain = chain_of[ends[: len(links)]]
        is_open = np.bincount(chain_of, nodes >= done, count) > 0
        is_logical = np.bincount(chain, reach == _FARTHEST + LOGICAL_BOUNDARY, count) % 2 == 1

        self._links = [links[is_open[chain]]]
        return nodes[np.unique(chain_of, return_index=True)[1]][is_logical & ~is_open]
