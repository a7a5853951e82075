"""Shot noise with the right means, variances and correlations, at a cost independent of shots.

With `m_k = 1 - 2 rate_k` and L_kl the strength that detectors k and l share,
`Cov(D_k, D_l) = m_k m_l (exp(4 L_kl) - 1) / 4`. One draw for each mechanism, scaled by the root of its
strength, gives the term linear in L. Each detector's part is then raised for the higher terms at its
typical L, and one private draw supplies the rest of its variance.
"""

from types import ModuleType

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...device import Generators
from ..rates.model import RateModel
from .sampler import (
    BYTE_VARIANCE,
    SINGLE,
    Exact,
    byte_draws,
    in_single_precision,
    normal_draws,
    signed,
    whole_rates,
)

# Normal draws would take most of the time. Sums over many mechanisms are near normal anyway, so
# beyond this many mechanisms each gets one random byte.
_FEW_MECHANISMS = 256
_DOUBLE = np.dtype(np.float64)


class MomentSampler:
    """The `Sampler` of each detector's own rate."""

    def __init__(self, model: RateModel) -> None:
        flips, kind, weights, floor = model.mechanisms
        self._mechanisms = len(kind)
        self._head, period = _tiling(kind)
        self._first_kinds = kind[: self._head + period]
        self._group = model.group
        self._draws = byte_draws if len(kind) > _FEW_MECHANISMS else normal_draws
        variance = BYTE_VARIANCE if self._draws is byte_draws else 1
        self._flips = in_single_precision(signed(flips, model.sign[model.group]))
        self._weights = in_single_precision((weights / variance).astype(SINGLE))
        self._floor = (floor.real.clip(0) / variance).astype(SINGLE)[:, None]
        overlap = typical_overlap(model)
        self._law = CountLaw(overlap, np.ones_like(overlap))

    def batch_size(self, windows: int) -> int:
        size = min(windows, 256, 2**20 // self._mechanisms)  # so that the draws stay in cache
        # On a large code SciPy multiplies by a few columns more slowly than by each in turn.
        return 1 if size < 6 and self._mechanisms > 10_000 else size

    def sample(self, exact: Exact, shots: int, rngs: Generators) -> np.ndarray:
        return self.with_draws(exact, shots, rngs)[0]

    def with_draws(self, exact: Exact, shots: int, rngs: Generators) -> tuple[np.ndarray, np.ndarray]:
        """The rates, and the draws behind them, times the roots of the strengths: (mechanisms, windows)."""
        group = self._group
        windows = exact.rates.shape[1]
        private = normal_draws(rngs, len(group), windows)
        draws = self._draws(rngs, self._mechanisms, windows).astype(SINGLE)
        self._scale(draws, np.sqrt(self._weights @ exact.strengths.astype(SINGLE) + self._floor))

        most = np.array(float(shots))
        events, *factors = self._law.factors(exact.totals, exact.raised, most)
        of_shared, of_private, spread, skew = np.array(factors, SINGLE).take(group, 1)
        normal = of_shared * (self._flips @ draws) + of_private * private
        counts = events.take(group, 0)
        counts += ((spread + skew * normal) * normal - skew).astype(_DOUBLE)
        return np.ascontiguousarray(whole_rates(counts, most).T), draws

    def _scale(self, draws: np.ndarray, roots: np.ndarray) -> None:
        """Multiply each mechanism's draws by the root of its kind. Past a head, the kinds repeat."""
        head = self._head
        first = roots.take(self._first_kinds, 0, None, "wrap")  # the fastest mode; nothing wraps
        if len(first) == len(draws):
            draws *= first
            return
        draws[:head] *= first[:head]
        periods = draws[head:].reshape(-1, *first[head:].shape)
        periods *= first[head:]


class CountLaw:
    """The law of each group's count of events, for NumPy or JAX.

    Args:
        overlap: (groups, 1), from `typical_overlap`.
        repeats: (groups, 1), the detectors that are counted together.
        whole: whether the counts will be rounded, which adds variance. JAX's are not.
    """

    def __init__(self, overlap: np.ndarray, repeats: np.ndarray, whole: bool = True) -> None:
        tiny = (
            1e-30 if whole else 1e-12
        )  # under what is divided by or rooted; JAX's derivatives must stay finite too
        far = 40.0  # past it a rate is 1/2 to the last digit, and an exponential could overflow
        self._constants = overlap, *(np.full_like(overlap, c) for c in (0.5, 1, 4, tiny, far))
        self._lone = (repeats == 1) / 3
        self._rounding = whole / 12 / repeats

    def factors(self, totals: Array, means: Array, shots: Array, xp: ModuleType = np) -> list[Array]:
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


def suits_moments(model: RateModel) -> bool:
    """Whether the circuit's fixed noise is weak enough for these correlations."""
    floor = model.mechanisms.floor.real
    return bool(floor.min() > -1e-4 and floor.max() < 0.1)


def _tiling(kind: np.ndarray) -> tuple[int, int]:
    """`(head, period)`: past the first `head` mechanisms, the kinds repeat in whole periods."""
    size = len(kind)
    backward = kind[::-1]
    rare = np.bincount(kind)[backward[: size // 4 + 1]].argmin()  # it recurs at the fewest false periods
    for period in np.flatnonzero(backward[rare:] == backward[rare])[1:65].tolist():
        same = np.append(backward[period:] == backward[:-period], False).argmin()
        if same > size // 2:
            return size - period * (1 + int(same) // period), period
    return 0, size


def typical_overlap(model: RateModel) -> np.ndarray:
    """(groups, 1): `sum L_kl^2 / sum L_kl` over the other detectors l, as a share of H_k.

    It is taken with every gate at 1% error: the higher terms matter only on a drifted device.
    """
    flips, kind, weights, floor = model.mechanisms
    gates = model.gate_strengths(np.full((1, weights.shape[1]), 0.01))[:, 0]
    strength = (weights @ gates + floor.real.clip(0))[kind]
    rows = flips[model.first] @ sparse.diags_array(strength)
    shared = rows @ flips.T
    own = rows.sum(axis=1)
    linear = shared.sum(axis=1) - own
    square = shared.power(2).sum(axis=1) - own**2
    return (square / np.maximum(linear * own, 1e-30)).clip(1e-6, 1)[:, None]
