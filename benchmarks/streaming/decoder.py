"""Decode a stream of rounds in sliding windows, and count the logical errors that it leaves."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..loading import registry
from .bulk import BOUNDARY, Bulk
from .priors import FittedPriors

COMMIT = 1000  # rounds of a window whose corrections are kept
BUFFER = 30  # further rounds that it sees, and that the next window begins with

_WEAKEST = 1e-9  # strength, so that matching can explain any events


class SlidingDecoder:
    """Matching on windows that overlap. An edge is numbered `round * edges + edge`, from a window's start.

    The errors and their corrections leave closed chains of edges. A chain that flips the observable is one
    logical error. The errors are used only to count those.

    Args:
        strengths: (edges,), that the decoder expects at first.
        priors: if they are to follow the stream.

    Attributes:
        rounds: whose corrections have been kept.
        failures: the round of each logical error since this list was last emptied.
    """

    def __init__(self, bulk: Bulk, strengths: np.ndarray, priors: FittedPriors | None) -> None:
        self._bulk = bulk
        self._priors = priors
        self._checks = len(bulk.checks)
        self._edge_between = np.zeros((self._checks, 2 * self._checks + 1), int)  # the last is the boundary
        self._edge_between[tuple(bulk.edges.T)] = np.arange(len(bulk.edges))
        self._matching = self._built(strengths)

        self._events = np.zeros((0, self._checks), np.uint8)
        self._left = np.zeros(0, int)  # the edges that differ between errors and corrections, or do twice
        self.rounds = 0
        self.failures: list[int] = []

    def take(self, events: np.ndarray, times: np.ndarray, edges: np.ndarray) -> None:
        """The next rounds' events, (rounds, checks), with the round and the edge of each error in them."""
        count = len(self._bulk.edges)
        left = [self._left, (len(self._events) + times) * count + edges]
        if self._priors:
            self._priors.hear(events)
        events = np.concatenate([self._events, events])

        start = 0
        while len(events) - start >= COMMIT + BUFFER:
            left.append(self._corrections(events[start : start + COMMIT + BUFFER]) + start * count)
            start += COMMIT
        self._events = events[start:]
        self._left = np.concatenate(left)
        if start:
            self._count(start)
        if self._priors and self._priors.are_due:
            self._matching = self._built(self._priors.strengths())

    def _corrections(self, window: np.ndarray) -> np.ndarray:
        """The edges that are kept. Those that reach into the buffer flip its events, in place."""
        one, other = self._matching.decode_to_edges_array(window.ravel()).T
        is_boundary = np.minimum(one, other) == BOUNDARY
        first = np.where(is_boundary, np.maximum(one, other), np.minimum(one, other))
        time, node = np.divmod(first, self._checks)
        second = np.where(is_boundary, BOUNDARY, np.maximum(one, other) - time * self._checks)

        reaching = second[(time == COMMIT - 1) & (second >= self._checks)]
        np.bitwise_xor.at(window[COMMIT], reaching - self._checks, 1)
        is_kept = time < COMMIT
        return (time * len(self._bulk.edges) + self._edge_between[node, second])[is_kept]

    def _count(self, done: int) -> None:
        """Find the logical errors among the chains that end within `done` rounds, and move on by those."""
        bulk = self._bulk
        numbers, times = np.unique(self._left, return_counts=True)
        numbers = numbers[times % 2 == 1]
        time, edge = np.divmod(numbers, len(bulk.edges))
        first, second = bulk.edges[edge].T
        ends = time * self._checks + np.array([first, np.where(second == BOUNDARY, first, second)])

        nodes, ends = np.unique(ends, return_inverse=True)
        ends = ends.reshape(2, -1)
        links = sparse.coo_array((np.ones(len(numbers)), tuple(ends)), (len(nodes), len(nodes)))
        count, chain_of = connected_components(links, directed=False)
        chain = chain_of[ends[0]]
        is_open = np.bincount(chain_of, nodes >= done * self._checks, count) > 0
        is_logical = np.bincount(chain, bulk.is_logical[edge], count) % 2 == 1

        began = time[np.unique(chain, return_index=True)[1]]
        self.failures += (self.rounds + began[is_logical & ~is_open]).tolist()
        self._left = numbers[is_open[chain]] - done * len(bulk.edges)
        self.rounds += done

    def _built(self, strengths: np.ndarray) -> Any:
        """The graph of a window. An edge that reaches past its end goes to the boundary."""
        rounds = COMMIT + BUFFER
        edges = self._bulk.edges
        nodes = edges + self._checks * np.arange(rounds)[:, None, None]
        is_inside = (edges != BOUNDARY) & (nodes < rounds * self._checks)
        pointers = np.append(0, is_inside.sum(axis=2).cumsum())
        shape = rounds * self._checks, rounds * len(edges)
        graph = sparse.csc_matrix((np.ones(pointers[-1], np.uint8), nodes[is_inside], pointers), shape)
        weights = np.tile(-np.log(np.tanh(np.maximum(strengths, _WEAKEST))), rounds)
        no_faults = sparse.csc_matrix((1, shape[1]), dtype=np.uint8)
        matching = registry.require("pymatching", "decode").Matching
        options = {
            "faults_matrix": no_faults,
            "merge_strategy": "independent",
            "use_virtual_boundary_node": True,
        }
        return matching.from_check_matrix(graph, weights, **options)
