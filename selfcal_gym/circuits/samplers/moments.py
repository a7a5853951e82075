"""Shot noise with the right means, variances and correlations, at a cost independent of shots.

With `m_k = 1 - 2 rate_k` and L_kl the strength that detectors k and l share,
`Cov(D_k, D_l) = m_k m_l (exp(4 L_kl) - 1) / 4`. One draw for each mechanism, scaled by the root of its
strength, gives the term linear in L. Each detector's part is then raised for the higher terms at its
typical L, and one private draw supplies the rest of its variance.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...device import Generators
from ..rates.model import RateModel

# Normal draws would take most of the time. Sums over many mechanisms are near normal anyway, so
# beyond this many mechanisms each gets one random byte.
_FEW_MECHANISMS = 256
_ODD = np.uint64(0x0101010101010101)
BYTE_VARIANCE = (128**2 - 1) / 3  # of the odd numbers from -127 to 127


class MomentSampler:
    """The `moments` sampler.

    Attributes:
        suits: whether the circuit's fixed noise is weak enough for this sampler's correlations.
        overlap: (groups, 1), the typical strength that a detector shares with another, as a share of its own.
    """

    def __init__(self, model: RateModel) -> None:
        self._flips, self._kind, weights, floor = model.mechanisms
        self._group, self._tiling = model.group, _tiling(self._kind)
        self._bytes = len(self._kind) > _FEW_MECHANISMS
        draw_variance = BYTE_VARIANCE if self._bytes else 1
        self._weights = (weights / draw_variance).astype(np.float32)
        self._floor = (floor.real.clip(0) / draw_variance).astype(np.float32)[:, None]
        self.overlap = _typical_overlap(model)[:, None]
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
        detectors, mechanisms = self._flips.shape
        private = normal_draws(rngs, detectors, rates.shape[1])
        draws = (byte_draws if self._bytes else normal_draws)(rngs, mechanisms, rates.shape[1])
        roots = np.sqrt(self._weights @ strengths.astype(np.float32) + self._floor)
        scaled, (head, period) = draws.astype(np.float32, copy=False), self._tiling
        first = roots.take(self._kind[: head + period], axis=0, mode="wrap")  # the fastest; nothing wraps
        scaled[:head] *= first[:head]
        tiles = scaled[head:].reshape(-1, period, scaled.shape[1])
        tiles *= first[head:]
        shared = self._flips @ scaled

        means = rates if raised is None else raised
        factors = noise_factors(totals, rates, means, self.overlap, shots)
        of_shared, of_private, spread, skew = np.array(factors, np.float32).take(self._group, axis=1)

        normal = of_shared * shared + of_private * private
        counts = (shots * means).take(self._group, axis=0)
        counts += (spread + skew * normal) * normal - skew
        return np.divide(np.rint(counts, out=counts).clip(0, shots, out=counts).T, shots, order="C")


def normal_draws(rngs: Generators, size: int, windows: int) -> np.ndarray:
    """(size, windows), from one generator for all windows or one for each."""
    return _side_by_side([rng.standard_normal((size, windows // len(rngs)), np.float32) for rng in rngs])


def byte_draws(rngs: Generators, size: int, windows: int) -> np.ndarray:
    """The same, but odd bytes of mean 0 and variance `BYTE_VARIANCE`."""
    count = size * windows // len(rngs)
    words = [rng.bit_generator.random_raw(count // 8 + 1) | _ODD for rng in rngs]
    return _side_by_side([own.view(np.int8)[:count].reshape(size, -1) for own in words])


def noise_factors(
    totals: Any, rates: Any, means: Any, overlap: Any, shots: Any, repeats: Any = 1, rounded: bool = True
) -> list[Any]:
    """The weights of a detector's shared and private draws, and the spread and skew of its count.

    It takes NumPy or JAX arrays. `means` are the `rates` during bursts, `repeats` detectors are counted
    together, and `rounded` says whether that count will be made whole.
    """
    xp = totals.__array_namespace__()
    # Floors under what is divided by or rooted. In single precision its derivative must stay finite too.
    tiny, small = (1e-300, 1e-30) if totals.dtype == np.float64 else (1e-12, 1e-12)
    variance, totals = xp.maximum(rates * (1 - rates), tiny), xp.maximum(totals, small)
    typical = 4 * overlap * totals
    # m^2 (exp(4 L) - 1) / (4 L) at the typical L, in a form that cannot overflow.
    gain = xp.exp(typical - 4 * totals) * -xp.expm1(-typical) / typical
    share = xp.minimum(gain * totals / variance, 1)
    events = shots * xp.maximum(means * (1 - means), tiny)
    # The binomial's skew keeps a lone detector's count off the clip at zero. It and rounding add variance.
    skew = (1 - 2 * means) / 6 * xp.minimum(events, 1) * (repeats == 1)
    spread = xp.sqrt(xp.maximum(events - 2 * skew**2 - rounded / 12 / repeats, tiny))
    of_shared = xp.copysign(xp.sqrt(xp.maximum(share / totals, tiny)), 0.5 - means)
    return [of_shared, xp.sqrt(xp.maximum(1 - share, tiny)), spread, skew]


def _tiling(kind: np.ndarray) -> tuple[int, int]:
    """`(head, period)`: past the first `head` mechanisms, the kinds repeat in whole periods."""
    size, backward = len(kind), kind[::-1]
    rare = np.bincount(kind)[backward[: size // 4 + 1]].argmin()  # it recurs at the fewest false periods
    for period in np.flatnonzero(backward[rare:] == backward[rare])[1:65].tolist():
        same = np.append(backward[period:] == backward[:-period], False).argmin()
        if same > size // 2:
            return size - period * (1 + int(same) // period), period
    return 0, size


def _side_by_side(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)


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
