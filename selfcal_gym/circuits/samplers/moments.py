"""Shot noise with the right means, variances and correlations, at a cost independent of shots.

With `m_k = 1 - 2 rate_k` and L_kl the strength that detectors k and l share,
`Cov(D_k, D_l) = m_k m_l (exp(4 L_kl) - 1) / 4`. One draw for each mechanism, scaled by the root of its
strength, gives the term linear in L. Each detector's part is then raised for the higher terms at its
typical L, and one private draw supplies the rest of its variance.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ...device import Generators
from ..rates.model import RateModel
from .product import Product

# Normal draws would take most of the time. Sums over many mechanisms are near normal anyway, so
# beyond this many mechanisms each gets one random byte.
_FEW_MECHANISMS = 256
_ODD = np.array(0x0101010101010101, np.uint64)
_ZERO, _SINGLE, _DOUBLE = np.array(0.0), np.dtype("f4"), np.dtype("f8")  # converted once, not in each call
BYTE_VARIANCE = (128**2 - 1) / 3  # of the odd numbers from -127 to 127


class MomentSampler:
    """The `moments` sampler.

    Attributes:
        suits: whether the circuit's fixed noise is weak enough for this sampler's correlations.
        overlap: (groups, 1), the typical strength that a detector shares with another, as a share of its own.
    """

    def __init__(self, model: RateModel) -> None:
        flips, self._kind, weights, floor = model.mechanisms
        self._head, period = _tiling(self._kind)
        self._group, self._first_kinds = model.group, self._kind[: self._head + period]
        self._draws = byte_draws if len(self._kind) > _FEW_MECHANISMS else normal_draws
        draw_variance = BYTE_VARIANCE if self._draws is byte_draws else 1
        self._flips = Product(signed(flips, model.sign[model.group]))
        self._weights = Product((weights / draw_variance).astype(_SINGLE))
        self._floor = (floor.real.clip(0) / draw_variance).astype(_SINGLE)[:, None]
        self.overlap = _typical_overlap(model)[:, None]
        self._noise = Noise(self.overlap, np.ones_like(self.overlap))
        self.suits = bool(floor.real.min() > -1e-4 and floor.real.max() < 0.1)

    def batches(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split windows into the batches that sample fastest.

        The draws should stay in cache, and on a large code SciPy multiplies by a few columns more
        slowly than by each in turn.
        """
        size = min(len(rows), 256, 2**20 // len(self._kind))
        if size < 6 and len(self._kind) > 10_000:
            size = 1
        return [rows[start : start + size] for start in range(0, len(rows), max(size, 1))]

    def sample(
        self,
        strengths: np.ndarray,
        totals: np.ndarray,
        rates: np.ndarray,
        shots: int,
        rngs: Generators,
        raised: np.ndarray | None = None,
    ) -> np.ndarray:
        """Measured rates, (windows, detectors), from a `RateModel`'s strengths, totals and group rates.

        `raised` are the group rates during bursts, which set means and variances but not correlations.
        """
        return self.with_draws(strengths, totals, rates if raised is None else raised, shots, rngs)[0]

    def with_draws(
        self, strengths: np.ndarray, totals: np.ndarray, rates: np.ndarray, shots: int, rngs: Generators
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same, and the draws behind them, times the roots of the strengths: (mechanisms, windows)."""
        (detectors, mechanisms), windows, head = self._flips.shape, rates.shape[1], self._head
        private = normal_draws(rngs, detectors, windows)
        scaled = self._draws(rngs, mechanisms, windows).astype(_SINGLE)
        roots = np.sqrt(self._weights @ strengths.astype(_SINGLE) + self._floor)
        first = roots.take(self._first_kinds, 0, None, "wrap")  # the fastest mode; nothing wraps
        if len(first) == mechanisms:
            scaled *= first
        else:
            scaled[:head] *= first[:head]
            tiles = scaled[head:].reshape(-1, len(first) - head, windows)
            tiles *= first[head:]

        count = np.array(float(shots))
        events, *factors = self._noise.factors(totals, rates, count)
        of_shared, of_private, spread, skew = [f.astype(_SINGLE).take(self._group, 0) for f in factors]
        normal = of_shared * (self._flips @ scaled) + of_private * private
        counts = events.take(self._group, 0)
        counts += ((spread + skew * normal) * normal - skew).astype(_DOUBLE)
        return np.ascontiguousarray(whole_rates(counts, count).T), scaled


def signed(flips: sparse.csr_array, signs: np.ndarray) -> sparse.csr_array:
    """An error clears a detector that fires in most shots, so its row has the `RateModel`'s sign."""
    data = flips.data * signs.astype(flips.dtype).repeat(np.diff(flips.indptr))
    return sparse.csr_array((data, flips.indices, flips.indptr), flips.shape)


def whole_rates(counts: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Round counts of events to what `most` chances can give, as shares of them."""
    return np.minimum(np.maximum(np.rint(counts), _ZERO), most) / most


def in_batches(
    sampler: Any, chosen: Any, columns: tuple[np.ndarray, ...], shots: int, rngs: Generators
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The `chosen` windows and their rates, from the strengths, totals, rates and raised rates of all."""
    for rows in sampler.batches(np.flatnonzero(chosen)):
        strengths, totals, rates, raised = (part.take(rows, 1) for part in columns)
        own = rngs if len(rngs) == 1 else [rngs[row] for row in rows]
        yield rows, sampler.sample(strengths, totals, rates, shots, own, raised)


def normal_draws(rngs: Generators, size: int, windows: int) -> np.ndarray:
    """(size, windows), from one generator for all windows or one for each."""
    if len(rngs) > 1:
        return np.concatenate([normal_draws([rng], size, 1) for rng in rngs], axis=1)
    return rngs[0].standard_normal((size, windows), _SINGLE)


def byte_draws(rngs: Generators, size: int, windows: int) -> np.ndarray:
    """The same, but odd bytes of mean 0 and variance `BYTE_VARIANCE`."""
    if len(rngs) > 1:
        return np.concatenate([byte_draws([rng], size, 1) for rng in rngs], axis=1)
    words = rngs[0].bit_generator.random_raw(size * windows // 8 + 1) | _ODD
    return np.ndarray((size, windows), np.int8, words)


class Noise:
    """The law of each group's count of events, for NumPy or JAX.

    Args:
        overlap, repeats: (groups, 1), as in `MomentSampler`; the detectors that are counted together.
        whole: whether the counts will be rounded, which adds variance. JAX's are not.
    """

    def __init__(self, overlap: np.ndarray, repeats: np.ndarray, whole: bool = True) -> None:
        # `tiny` is a floor under what is divided by or rooted; JAX's derivatives must stay finite too.
        # Past `far` a rate is 1/2 to the last digit, and an exponential could overflow.
        tiny, far = 1e-30 if whole else 1e-12, 40.0
        self._constants = overlap, *(np.full_like(overlap, c) for c in (0.5, 1, 4, tiny, far))
        self._lone, self._rounding = (repeats == 1) / 3, whole / 12 / repeats

    def factors(self, totals: Any, means: Any, shots: Any, xp: Any = np) -> list[Any]:
        """A detector's mean count, the weights of its shared and private draws, and its spread and skew.

        `totals` are as in `RateModel`, and `means` are its rates, or higher ones during bursts. `xp` is the
        array library.
        """
        overlap, half, one, four, tiny, far = self._constants
        totals = xp.maximum(totals, tiny)
        # Of the variance m^2 (exp(4 H) - 1) / 4, mechanisms cover m^2 (exp(4 L) - 1) H / 4 L, at a typical L.
        exponent = xp.minimum(four * totals, far)
        share = xp.expm1(overlap * exponent) / (overlap * xp.expm1(exponent))
        events = shots * means
        square = events * (one - means)
        # The binomial's skew keeps a lone detector's count off the clip at zero. It also adds variance.
        skew = (half - means) * self._lone * xp.minimum(square, one)
        spread = xp.sqrt(xp.maximum(square - skew * (skew + skew) - self._rounding, tiny))
        return [events, xp.sqrt(share / totals), xp.sqrt(xp.maximum(one - share, tiny)), spread, skew]


def _tiling(kind: np.ndarray) -> tuple[int, int]:
    """`(head, period)`: past the first `head` mechanisms, the kinds repeat in whole periods."""
    size, backward = len(kind), kind[::-1]
    rare = np.bincount(kind)[backward[: size // 4 + 1]].argmin()  # it recurs at the fewest false periods
    for period in np.flatnonzero(backward[rare:] == backward[rare])[1:65].tolist():
        same = np.append(backward[period:] == backward[:-period], False).argmin()
        if same > size // 2:
            return size - period * (1 + int(same) // period), period
    return 0, size


def _typical_overlap(model: RateModel) -> np.ndarray:
    """For each group, `sum L_kl^2 / sum L_kl` over the other detectors l, as a share of H_k.

    It is taken with every gate at 1% error: the higher terms matter only on a drifted device.
    """
    flips, kind, weights, floor = model.mechanisms
    gates = model.gate_strengths(np.full((1, weights.shape[1]), 0.01))[:, 0]
    strength = (weights @ gates + floor.real.clip(0))[kind]
    rows = flips[model.first] @ sparse.diags_array(strength)
    shared, own = rows @ flips.T, rows.sum(axis=1)
    linear, square = shared.sum(axis=1) - own, shared.power(2).sum(axis=1) - own**2
    return (square / np.maximum(linear * own, 1e-30)).clip(1e-6, 1)
