"""The windows of one update."""

from typing import NamedTuple

import numpy as np

from ..base import antithetic


class Batch(NamedTuple):
    """Opposite pairs about the control, with the guard's checks among them, and then any scouts.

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
        """A pair for each row of `offsets`. A check's place and order are random, so no drift knows them."""
        couples = np.arange(2 * (len(offsets) + checks)).reshape(-1, 2)
        is_check = rng.permutation(len(couples)) < checks
        pairs = couples[~is_check].ravel()
        centres, backs = rng.permuted(couples[is_check], axis=1).T.copy()

        probes = np.tile(control, (couples.size, 1))
        probes[pairs] = antithetic(control, offsets)
        probes[backs] = back
        return cls(probes, pairs, centres, backs, pairs[:0])

    @property
    def at_home(self) -> np.ndarray:
        """The windows that are about the control."""
        return np.concatenate([self.pairs, self.centres])

    def without_slopes(self, values: np.ndarray) -> np.ndarray:
        """A value for each window, with both of an opposite pair set to their mean."""
        values = values.copy()
        values[self.pairs] = values[self.pairs].reshape(-1, 2).mean(axis=1).repeat(2)
        return values

    def with_scouts(self, scouts: np.ndarray) -> "Batch":
        rows = len(self.probes) + np.arange(len(scouts))
        return self._replace(probes=np.vstack([self.probes, scouts]), scouts=rows)
