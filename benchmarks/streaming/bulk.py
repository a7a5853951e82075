"""One round of an endless circuit: its error mechanisms, and the edges by which matching knows them."""

import numpy as np
from scipy import sparse

from selfcal_gym.circuits.codes.endless import SOURCE_ROUNDS, Endless
from selfcal_gym.circuits.codes.template import Template
from selfcal_gym.circuits.rates.model import RateModel

BOUNDARY, LOGICAL_BOUNDARY = -1, -2  # the observable lies along the second


class Bulk:
    """A mechanism belongs to the round of its first detector, and may flip those of the next round too.

    Only the *checks*, the stabilizers of the memory's basis, tell of its observable. A mechanism flips two of
    their detectors at most, which makes it an *edge*. Node c is check c, and node `checks + c` is it a
    round later.

    Attributes:
        stabilizers: in a round.
        checks: (checks,), their numbers.
        flips: sparse (mechanisms, 2 stabilizers), the detectors of its round and the next that each flips.
        edges: (edges, 2), the two nodes of each, or its node and a boundary.
        edge_of, delay: (mechanisms,), the edge of each or -1, and the rounds by which that begins later.
    """

    def __init__(self, circuit: Endless) -> None:
        lines = circuit.memory.lines
        watched = (
            line._replace(name="DETECTOR", args=()) if "OBSERVABLE" in line.name else line for line in lines
        )
        self._model = RateModel(Template(watched))  # whose last detector is the observable
        flips, kind, weights, floor = self._model.mechanisms

        start = [line.name for line in lines].index("REPEAT")
        end = [line.name for line in lines].index("}")
        first, later = (
            [line.args[:2] for line in part if line.name == "DETECTOR"]
            for part in (lines[:start], lines[start:end])
        )
        self.stabilizers = count = len(later)
        self.checks = np.flatnonzero([place in first for place in later])

        middle = len(first) + count * (SOURCE_ROUNDS // 2 - 1)
        own = np.flatnonzero(
            (flips[middle : middle + count].sum(axis=0) > 0) & (flips[:middle].sum(axis=0) == 0)
        )
        self.flips = sparse.csr_array(flips[middle : middle + 2 * count][:, own].T)
        self._weights = weights[kind[own]]
        self._floor = floor.real[kind[own]]
        self._find_edges(flips[[-1]][:, own].toarray()[0] > 0)

    def strengths(self, errors: np.ndarray) -> np.ndarray:
        """Of the mechanisms, (rows, mechanisms), from the chances of the error terms, (rows, terms)."""
        return (self._weights @ self._model.gate_strengths(errors)).T + self._floor

    def edge_strengths(self, strengths: np.ndarray) -> np.ndarray:
        """(mechanisms,) -> (edges,)."""
        return np.bincount(self.edge_of + 1, strengths)[1:]

    def _find_edges(self, is_logical: np.ndarray) -> None:
        count = len(self.checks)
        nodes = self.flips[:, np.append(self.checks, self.stabilizers + self.checks)].tolil().rows
        self.delay = np.array([own[0] // count if own else 0 for own in nodes])
        numbers: dict[tuple[int, ...], int] = {}
        edge_of = []
        for own, delay, logical in zip(nodes, self.delay.tolist(), is_logical.tolist(), strict=True):
            ends = [node - delay * count for node in own] + [LOGICAL_BOUNDARY if logical else BOUNDARY]
            assert len(own) == 1 or (len(own) <= 2 and not logical)
            edge_of.append(numbers.setdefault(tuple(ends[:2]), len(numbers)) if own else -1)
        self.edge_of = np.array(edge_of)
        self.edges = np.array(list(numbers))
