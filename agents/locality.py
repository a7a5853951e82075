"""Which detectors each gate can move: masks, and colourings of the gates."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from selfcal_gym import Problem

if TYPE_CHECKING:
    import networkx


class Mask:
    """Sums over each gate's own detectors, `(1 / N_D) * sum of rate_k over k in K_g`.

    Attributes:
        links: (groups, gates), ones where the gate can move the group's detectors.
        seen: (gates,), whether any detector sees the gate.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._share = np.bincount(problem.detector_group) / problem.num_detectors
        self.links = sparse.csr_array(problem.fold(problem.incidence.T).T > 0, dtype=np.float64)
        self._gates = self.links.T.tocsr()
        self.seen = self.links.sum(axis=0) > 0

    def by_group(self, rates: np.ndarray) -> np.ndarray:
        """Each group's part of the mean rate: (rows, detectors) -> (rows, groups)."""
        return self._problem.fold(rates) * self._share

    def by_control(self, rates: np.ndarray) -> np.ndarray:
        """The masked sum for the gate of each control: (rows, detectors) -> (rows, controls)."""
        return np.repeat((self._gates @ self.by_group(rates).T).T, self._problem.params_per_gate, axis=1)


def colour_gates(problem: Problem) -> np.ndarray:
    """A colour for each gate such that no detector sees two gates of one colour: (gates,).

    It is the best of largest-first, smallest-last and DSATUR.
    """
    links = Mask(problem).links
    conflicts = sparse.triu(links.T @ links, k=1).tocoo()
    colours = np.array(_colour(problem.num_gates, np.array(conflicts.coords, np.int64).T.tobytes()))
    members = sparse.csr_array((np.ones(len(colours)), (np.arange(len(colours)), colours)))
    seen = (problem.incidence > 0) @ members
    if seen.max() > 1:
        raise RuntimeError("the colouring lets a detector see two gates of one colour")
    return colours


@functools.lru_cache(maxsize=4)
def _colour(gates: int, edges: bytes) -> list[int]:
    """Cached by content, since every run has its own copy of the problem."""
    import networkx

    graph = networkx.empty_graph(gates)
    graph.add_edges_from(np.frombuffer(edges, np.int64).reshape(-1, 2).tolist())
    results = [networkx.greedy_color(graph, order) for order in ("largest_first", "smallest_last", _dsatur)]
    best = min(results, key=lambda colours: max(colours.values()))
    return [best[gate] for gate in range(gates)]


def _dsatur(graph: "networkx.Graph", colours: dict[int, int]) -> Iterator[int]:
    """DSATUR's order, kept up to date: NetworkX's own recounts every neighbour at each step."""
    priority = np.array([degree for _, degree in graph.degree], float) / len(graph)
    nearby: list[set[int]] = [set() for _ in graph]
    for _ in graph:
        node = int(priority.argmax())
        yield node
        priority[node] = -np.inf
        for other in graph[node]:
            if colours[node] not in nearby[other]:
                nearby[other].add(colours[node])
                priority[other] += 1
