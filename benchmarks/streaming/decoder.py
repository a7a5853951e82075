"""Decode a stream of rounds in sliding windows."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..loading import registry
from .bulk import BOUNDARY, LOGICAL_BOUNDARY, Bulk
from .priors import FittedPriors

COMMIT = 1000  # rounds of a window whose matches are kept
BUFFER = 30  # further rounds that it sees, and that the next window begins with

_WEAKEST = 1e-9  # strength, so that matching can explain any events


class SlidingDecoder:
    """Matching on windows that overlap. A node is numbered `round * checks + check`, from the stream's start.

    Args:
        strengths: (edges,), that it expects at first.
        priors: if those are to follow the stream.

    Attributes:
        done: the first node that may still be unmatched.
    """

    def __init__(self, bulk: Bulk, strengths: np.ndarray, priors: FittedPriors | None) -> None:
        self._bulk = bulk
        self._priors = priors
        self._checks = len(bulk.checks)
        self._events = np.zeros(0, np.uint8)  # from that node on
        self.done = 0
        self._expect(strengths)

    def decode(self, events: np.ndarray) -> np.ndarray:
        """Take the next rounds, (rounds, checks), and return the matches that are now final: (matches, 2).

        Each is a node, and a later node or one of the two boundaries.
        """
        self._events = np.append(self._events, events)
        kept = COMMIT * self._checks
        size = kept + BUFFER * self._checks
        matches = [np.zeros((0, 2), int)]
        starts = [np.zeros(0, int)]
        while len(self._events) >= size:
            pairs = self._matching.decode_to_matched_dets_array(self._events[:size])
            pairs = pairs[(pairs[:, 0] < kept) | ((pairs[:, 1] < kept) & (pairs[:, 1] >= 0))]
            self._events[pairs[pairs >= kept]] = 0  # which the next window must not match again
            self._events = self._events[kept:]
            matches.append(pairs)
            starts.append(np.full(len(pairs), self.done))
            self.done += kept

        one, other = np.concatenate(matches).T
        start = np.concatenate(starts)
        first = start + np.where(other < 0, one, np.minimum(one, other))
        second = np.where(other < 0, self._nearest[one % self._checks], start + np.maximum(one, other))
        if self._priors:
            self._priors.hear(events)
            if self._priors.are_due:
                self._expect(self._priors.strengths())
        return np.column_stack([first, second])

    def _expect(self, strengths: np.ndarray) -> None:
        weights = -np.log(np.tanh(np.maximum(strengths, _WEAKEST)))
        self._nearest = self._nearest_boundaries(weights)

        # An edge that reaches past the window's end goes to the boundary.
        rounds = COMMIT + BUFFER
        edges = self._bulk.edges
        nodes = edges + self._checks * np.arange(rounds)[:, None, None]
        is_inside = (edges >= 0) & (nodes < rounds * self._checks)
        pointers = np.append(0, is_inside.sum(axis=2).cumsum())
        shape = rounds * self._checks, rounds * len(edges)
        graph = sparse.csc_matrix((np.ones(pointers[-1], np.uint8), nodes[is_inside], pointers), shape)
        self._matching = registry.require("pymatching", "decode").Matching.from_check_matrix(
            graph,
            np.tile(weights, rounds),
            faults_matrix=sparse.csc_matrix((1, shape[1]), dtype=np.uint8),
            merge_strategy="independent",
            use_virtual_boundary_node=True,
        )

    def _nearest_boundaries(self, weights: np.ndarray) -> np.ndarray:
        """For each check, the one to which a match with the boundary leads. All rounds are alike in that."""
        edges = self._bulk.edges
        lengths = np.full((self._checks + 2,) * 2, np.inf)  # the two boundaries come last
        np.minimum.at(lengths, tuple(np.where(edges < 0, edges, edges % self._checks).T), weights)
        distances = dijkstra(lengths, directed=False)[: self._checks]
        return np.where(distances[:, LOGICAL_BOUNDARY] < distances[:, BOUNDARY], LOGICAL_BOUNDARY, BOUNDARY)
