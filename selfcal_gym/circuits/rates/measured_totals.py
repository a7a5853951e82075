"""Measured rates and pairs as *totals*, which are linear in the strengths of a circuit's error terms.

A detector's total is L_k, the summed strength of the mechanisms that flip it, and a pair's is L_kl, that of
those that flip both. With the contrasts `m = 1 - 2 rate` of k, of l, and of exactly one of them firing,

    L_k = -ln(m_k) / 2        L_kl = ln(m_kl / (m_k m_l)) / 4
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...pairs import Tally, averaging
from .model import RateModel
from .pairs import PairModel

CAP = 0.999  # of full mixing, which no fitted error passes

_LOST = 4  # standard deviations of shot noise, under which a contrast only says that its total is high
_LOST_SD = 0.15  # of such a total, as a share of it
_WEAKEST = 0.5  # a contrast above this is never lost, however few the shots


class Measured(NamedTuple):
    """Totals and their shot noise, both (rows,). The noise is infinite where shots say nothing."""

    totals: np.ndarray
    noise: np.ndarray


class MeasuredTotals:
    """A row for each group of detectors, and then for each group of pairs.

    Args:
        seen: the shots. Its first pairs are those of `pairs`.
        base_error: the chances of the terms in the nominal circuit: one for all, or (terms,).
        ignored: (detectors,), those that say nothing of the errors, such as post-selected ones.
        strengths: (terms,), to take for the nominal ones, in place of the circuit's.

    Attributes:
        design: sparse (rows, terms), the rise of each total with each term's strength.
        strengths: (terms,), nominal, with the circuit's own noise at each term.
        nominal, measured, noise: (rows,).
        is_pair: (rows,).
    """

    def __init__(
        self,
        model: RateModel,
        seen: Tally,
        base_error: float | np.ndarray = 0.0,
        pairs: PairModel | None = None,
        ignored: np.ndarray | None = None,
        strengths: np.ndarray | None = None,
    ) -> None:
        self.model = model
        self.shots: float = seen.shots
        mixing = model.template.mixing
        ignored = np.zeros(len(model.group), bool) if ignored is None else ignored
        self._base = model.gate_strengths(base_error * np.ones((1, len(mixing))))[:, 0]
        whole = np.minimum(mixing * (base_error + model.template.own_errors), CAP)
        self.strengths = -np.log1p(-whole) / 2
        if strengths is not None:
            self._base = self._base + strengths - self.strengths
            self.strengths = strengths
        self.design = model.incidence[model.first] @ sparse.diags_array(1 / mixing)
        self.nominal = model.totals(self._base[:, None])[:, 0]
        found = _of_detectors(model, seen.rates, seen.shots, self.nominal, ignored)
        if pairs is not None:
            nominal = pairs.shared(self._base[:, None])[:, 0]
            more = of_pairs(seen, np.arange(len(pairs.pairs)), pairs.group, nominal, ignored)
            found = Measured(*map(np.append, found, more))
            self.design = sparse.vstack([self.design, pairs.weights], "csr")
            self.nominal = np.append(self.nominal, nominal)
        self.measured, self.noise = found
        self._pairs = pairs
        self.is_pair = np.arange(len(self.nominal)) >= len(model.first)

    def since(self, earlier: "MeasuredTotals") -> "MeasuredTotals":
        """The nominal totals plus the change from those of other shots, with the noise of both."""
        change = copy.copy(self)
        change.measured = self.nominal + self.measured - earlier.measured
        change.noise = np.hypot(self.noise, earlier.noise)
        change.shots = 1 / (1 / self.shots + 1 / earlier.shots)
        return change

    def errors(self, strengths: np.ndarray) -> np.ndarray:
        """Each term's whole error rate, from its strength: both (terms,)."""
        return np.minimum(-np.expm1(-2 * strengths.clip(0)), CAP) / self.model.template.mixing

    def at(self, strengths: np.ndarray) -> np.ndarray:
        """The totals, (rows,), that these strengths of the terms give."""
        return self.nominal + self.design @ (strengths - self.strengths)

    def covariance(self) -> sparse.csr_array:
        """Of the measured totals, from shot noise: (rows, rows). It is 0 for rows of which shots say nothing.

        One error raises several rows, and each acts a Poisson number of times. Two errors that coincide raise
        the pairs between them.
        """
        mechanisms = self.model.mechanisms
        strengths = (mechanisms.floor.real + mechanisms.weights @ self._base).clip(0, 0.25)[mechanisms.kind]
        flips = averaging(self.model.group) @ mechanisms.flips
        if self._pairs is not None:
            flips = sparse.vstack([flips, self._pairs.flips], "csr")
        shared = flips @ sparse.diags_array(strengths) @ flips.T
        if self._pairs is not None:
            rates = sparse.csr_array((np.count_nonzero(~self.is_pair),) * 2)
            shared += sparse.block_diag([rates, self._coinciding(self._pairs)])

        # Scaled to the rows' own noise, which is known better.
        noise = np.nan_to_num(self.noise, posinf=0)
        own = np.maximum(shared.diagonal(), noise**2 * self.shots)
        scales = sparse.diags_array(noise / np.sqrt(own + 1e-300))
        return sparse.csr_array(scales @ (shared + sparse.diags_array(own - shared.diagonal())) @ scales)

    def _coinciding(self, pairs: PairModel) -> sparse.csr_array:
        """Wick's theorem for the pair groups, each of which is represented by its middle pair."""
        count = len(self.model.group)
        totals = self.nominal.clip(0, 1)
        own = np.expm1(4 * totals[~self.is_pair])[self.model.group]
        both = np.expm1(4 * totals[self.is_pair])[pairs.group]
        upper = sparse.csr_array((both, tuple(pairs.pairs.T)), (count, count))
        links = sparse.csr_array(upper + upper.T + sparse.diags_array(own))

        middles = np.argsort(pairs.group, kind="stable")[np.cumsum(pairs.sizes) - pairs.sizes // 2 - 1]
        first, second = (links[ends] for ends in pairs.pairs[middles].T)
        k, l = pairs.pairs.T  # noqa: E741
        sums = (first[:, k] * second[:, l] + first[:, l] * second[:, k]) @ averaging(pairs.group).T / 16
        return sparse.csr_array(sums + sums.T) / 2


def of_pairs(
    seen: Tally,
    chosen: np.ndarray,
    labels: np.ndarray,
    nominal: float | np.ndarray = 0.0,
    ignored: np.ndarray | None = None,
) -> Measured:
    """L_kl for each label, over the `chosen` pairs of `seen` that have it. Both are (pairs,)."""
    ends = seen.pairs[chosen].T
    contrasts = 1 - 2 * seen.rates
    clear = np.abs(contrasts) > _least_contrast(seen.shots)
    kept = (clear if ignored is None else clear & ~ignored)[ends].all(axis=0)
    sizes = np.bincount(labels, kept)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.divide(
            np.bincount(labels, kept * np.abs(values)), sizes, np.ones(len(sizes)), where=sizes > 0
        )

    samples = seen.shots * sizes.clip(1)
    both = np.maximum(mean(1 - 2 * seen.differing[chosen]), 0.5 / np.sqrt(samples))
    totals = np.log(both / mean(contrasts[ends].prod(axis=0))) / 4
    # By the delta method. A pair that has not fired together as often as it should is no surer for that.
    k, l = map(mean, contrasts[ends])  # noqa: E741
    kl = np.minimum(k * l * np.exp(4 * np.maximum(totals, nominal).clip(0, 10)), 1 - np.abs(k - l))
    variance = kl**-2 + k**-2 + l**-2 - 1 + 2 * (kl / (k * l) - l / (kl * k) - k / (kl * l))
    noise = np.sqrt((np.maximum(variance / 16, nominal).clip(0) + 1 / samples) / samples)
    return Measured(totals, np.where(sizes > 0, noise, np.inf))


def _of_detectors(
    model: RateModel, rates: np.ndarray, shots: int, nominal: np.ndarray, ignored: np.ndarray
) -> Measured:
    sizes = np.bincount(model.group, ~ignored)
    samples = shots * sizes.clip(1)
    contrast = model.sign[:, 0] * (1 - 2 * np.bincount(model.group, rates * ~ignored) / sizes.clip(1))
    least = _least_contrast(samples)
    totals = -np.log(np.maximum(contrast, least)) / 2
    variance = np.expm1(4 * np.maximum(totals, nominal).clip(0, 10)) / 4
    noise = np.sqrt((variance + 1 / samples) / samples)
    # With few shots, chance alone can bring a contrast that low.
    sure = (contrast < least) & (np.exp(-2 * nominal) > 2 * _LOST / np.sqrt(samples))
    return Measured(totals, np.where(sizes > 0, np.where(sure, _LOST_SD * totals, noise), np.inf))


def _least_contrast(samples: int | np.ndarray) -> np.ndarray:
    return np.minimum(_LOST / np.sqrt(samples), _WEAKEST)
