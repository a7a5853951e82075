"""A logical qubit that runs on, round after round, with real errors."""

import numpy as np

from .bulk import Bulk
from .chains import Chains
from .decoder import SlidingDecoder


class Qubit:
    """Errors near the end of one stretch of rounds flip detectors of the next, whatever the controls do."""

    def __init__(self, bulk: Bulk, decoder: SlidingDecoder, rng: np.random.Generator) -> None:
        self._decoder = decoder
        self._chains = Chains()
        self._rounds = 0
        self._bulk = bulk
        self._rng = rng
        self._owed = np.zeros(bulk.stabilizers, np.uint8)  # the flips of the next round, so far

        # Each mechanism's detectors, padded to the longest list.
        sizes = np.diff(bulk.flips.indptr)
        self._is_real = (np.arange(sizes.max()) < sizes[:, None]).astype(np.uint8)
        self._detectors = np.zeros(self._is_real.shape, int)
        self._detectors[self._is_real > 0] = bulk.flips.indices

    def run(self, strengths: np.ndarray, rounds: int) -> np.ndarray:
        """The detection events of so many more rounds, (rounds, stabilizers). The decoder gets them too.

        A mechanism of strength h acts a Poisson number of times in each round. That number is odd with just
        the mechanism's chance, `(1 - exp(-2 h)) / 2`.
        """
        bulk = self._bulk
        mechanisms = np.arange(len(strengths)).repeat(self._rng.poisson(rounds * strengths))
        times = self._rng.integers(rounds, size=len(mechanisms))

        events = np.zeros((rounds + 1, bulk.stabilizers), np.uint8)
        events[0] = self._owed
        places = self._detectors.take(mechanisms, axis=0) + bulk.stabilizers * times[:, None]
        np.add.at(events.ravel(), places.ravel(), self._is_real.take(mechanisms, axis=0).ravel())
        events &= 1
        self._owed = events[-1]

        is_edge = bulk.edge_of[mechanisms] >= 0
        mechanisms = mechanisms[is_edge]
        starts = len(bulk.checks) * (self._rounds + times[is_edge] + bulk.delay[mechanisms])
        edges = bulk.edges.take(bulk.edge_of[mechanisms], axis=0)
        self._chains.add(edges + starts[:, None] * (edges >= 0))
        self._chains.add(self._decoder.decode(events[:-1].take(bulk.checks, axis=1)))
        self._rounds += rounds
        return events[:-1]

    def logical_errors(self) -> np.ndarray:
        """The round of each one that has been decoded since the last call."""
        return self._chains.logical_errors(self._decoder.done) // len(self._bulk.checks)
