"""What a fast sampler is given and must give, and the random draws that all of them take."""

from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...device import Generators
from ..rates.model import RateModel

BYTE_VARIANCE = (128**2 - 1) / 3  # of the odd numbers from -127 to 127

# NumPy converts a constant anew in each call, which a small code's step would feel.
SINGLE = np.dtype(np.float32)
_ODD = np.array(0x0101010101010101, np.uint64)
_ZERO = np.array(0.0)


class Exact(NamedTuple):
    """Some windows before their shot noise, a column each.

    Attributes:
        strengths, totals, rates: (terms, windows) and twice (groups, windows), as in `RateModel`.
        surges: (windows,), the shares by which bursts raise the rates. `None` if there is no burst.
    """

    strengths: np.ndarray
    totals: np.ndarray
    rates: np.ndarray
    surges: np.ndarray | None

    @classmethod
    def of(cls, model: RateModel, errors: np.ndarray, surges: np.ndarray | None = None) -> Self:
        """From the chances of the error terms, (windows, terms)."""
        strengths = model.gate_strengths(errors)
        totals = model.totals(strengths)
        return cls(strengths, totals, model.group_rates(totals), surges)

    @property
    def raised(self) -> np.ndarray:
        """The rates with any bursts, which set means and variances but not correlations."""
        return self.rates if self.surges is None else in_burst(self.rates, self.surges)

    def take(self, windows: np.ndarray) -> "Exact":
        surges = None if self.surges is None else self.surges[windows]
        return Exact(
            self.strengths.take(windows, 1), self.totals.take(windows, 1), self.rates.take(windows, 1), surges
        )


class Sampler(Protocol):
    """Shot noise at a cost that does not depend on the shots."""

    def batch_size(self, windows: int) -> int:
        """How many of these to sample at once."""

    def sample(self, exact: Exact, shots: int, rngs: Generators) -> np.ndarray:
        """Measured rates, (windows, detectors), and then any pairs'. `rngs` are as in `Simulator.sample`."""


def in_batches(
    sampler: Sampler, exact: Exact, chosen: np.ndarray, shots: int, rngs: Generators
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sample the windows in the mask `chosen`. Yield the numbers of each batch's windows, and their rates."""
    windows = np.flatnonzero(chosen)
    size = max(sampler.batch_size(len(windows)), 1)
    for start in range(0, len(windows), size):
        batch = windows[start : start + size]
        own = rngs if len(rngs) == 1 else [rngs[window] for window in batch]
        yield batch, sampler.sample(exact.take(batch), shots, own)


def in_burst(rates: Array, surges: Array, xp: ModuleType = np) -> Array:
    """Rates that bursts have raised by the shares `surges`, up to 1/2, in NumPy or JAX."""
    return xp.maximum(rates, xp.minimum(rates * (1 + surges), 0.5))


def normal_draws(rngs: Generators, size: int, windows: int) -> np.ndarray:
    """(size, windows), from one generator for all windows or one for each."""
    if len(rngs) > 1:
        return np.concatenate([normal_draws([rng], size, 1) for rng in rngs], axis=1)
    return rngs[0].standard_normal((size, windows), SINGLE)


def byte_draws(rngs: Generators, size: int, windows: int) -> np.ndarray:
    """The same, but odd bytes of mean 0 and variance `BYTE_VARIANCE`."""
    if len(rngs) > 1:
        return np.concatenate([byte_draws([rng], size, 1) for rng in rngs], axis=1)
    words = rngs[0].bit_generator.random_raw(size * windows // 8 + 1) | _ODD
    return np.ndarray((size, windows), np.int8, words)


def whole_rates(counts: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Round counts of events to what `most` chances can give, as shares of them."""
    return np.minimum(np.maximum(np.rint(counts), _ZERO), most) / most


def in_single_precision(matrix: sparse.csr_array) -> sparse.csr_array:
    """With 32-bit entries and indices, which halve what a product reads."""
    parts = matrix.data.astype(SINGLE), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, matrix.shape)


def signed(flips: sparse.csr_array, signs: np.ndarray) -> sparse.csr_array:
    """An error clears a detector that fires in most shots, so its row has the `RateModel`'s sign."""
    data = flips.data * signs.astype(flips.dtype).repeat(np.diff(flips.indptr))
    return sparse.csr_array((data, flips.indices, flips.indptr), flips.shape)
