"""The windows of one update."""

from typing import NamedTuple

import numpy as np

from ..base import antithetic


class Batch(NamedTuple):
    """Opposite pairs about the control, then the guard's checks, then any scouts.

    Attributes:
        probes: (windows, controls).
        pairs, centres, backs, scouts: the numbers of the windows of each kind. A check is a centre, at the
            control, and a back, which is stepped back toward 0.
    """

    probes: np.ndarray
    pairs: np.ndarray
    centres: np.ndarray
    backs: np.ndarray
    scouts: np.ndarray

    @classmethod
    def about(
        cls, control: np.ndarray, offsets: np.ndarray, back: np.ndarray, checks: int, rng: np.random.Generator
    ) -> "Batch":
        """A pair for each row of `offsets`. Each check is in a random order, which no drift can know."""
        pairs = np.arange(2 * len(offsets))
        places = len(pairs) + rng.permuted(np.arange(2 * checks).reshape(checks, 2), axis=1)
        centres, backs = places.T.copy()
        probes = np.vstack([antithetic(control, offsets), np.tile(control, (2 * checks, 1))])
        probes[backs] = back
        return cls(probes, pairs, centres, backs, pairs[:0])

    @property
    def at_home(self) -> np.ndarray:
        """The windows that are about the control."""
        return np.concatenate([self.pairs, self.centres])

    def with_scouts(self, scouts: np.ndarray) -> "Batch":
        rows = len(self.probes) + np.arange(len(scouts))
        return self._replace(probes=np.vstack([self.probes, scouts]), scouts=rows)
