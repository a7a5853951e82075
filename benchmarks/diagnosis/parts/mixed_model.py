"""Fit the strengths of a circuit's error terms to measured totals, by a linear mixed model.

    measured - nominal = design @ excess + shot noise + misfit
    excess = (common - 1) * nominal strengths + scatter + outliers

No chip is its circuit: all terms are off by a common factor, each scatters around that, and some noise is no
term's at all. The sizes of the scatter and the misfit are those under which the totals are likeliest. A term
that stands out from both is an outlier, and is fitted freely.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from selfcal_gym.circuits.rates.measured_totals import MeasuredTotals
from selfcal_gym.gates.whitening import whitening

MOST_OUTLIERS = 10
FALSE_ALARMS = 1e-3  # the chance that shots of the circuit itself have an outlier
FALSE_CHANGES = 0.03  # bounds the chance that a chip which stays the same has a part that got worse
STANDS_OUT = 3.0  # standard deviations by which an outlier is above the other terms

_PERFECT = 0.1  # of the mean nominal strength: the least size by which a term's scatter is scaled
_UNKNOWN = 1e-3  # and that size, if all terms are nominally perfect
_FLOOR = 0.05  # of its nominal strength, under which no term is fitted: a decoder must allow for each
_SIZES = np.append(0, 2 ** np.arange(-7, 5.5, 0.5))  # of the scatter and the misfits, as shares
_START = (11, 5, 5, 0)  # in `_SIZES`: the scatter, the misfits of rates and pairs, and the prepared state's
_PRICES = (0.05, 0.25, 0.25, 0.5)  # in chi-square, of each step in those; they decide where totals cannot
_SHORTLIST = 64  # terms whose evidence is computed in full
_RIVAL = 9.0  # chi-square by which another term may fit worse, and still not be ruled out
_RELATED = 0.7  # the least correlation of two terms' effects, if they are to explain the same totals


class Search(NamedTuple):
    """What counts as an outlier. Arrays are (terms,).

    Attributes:
        least: the strengths that one must clearly pass, if they are above the nominal ones.
        of_change: whether the totals are a change, in which one may also be below the others.
        by_state: the terms that may scatter more, since the prepared state may have changed.
        looks: how many such searches are made, among which the false alarms are shared.
    """

    least: np.ndarray | float = 0.0
    of_change: bool = False
    by_state: np.ndarray | bool = False
    looks: int = 1


class Outlier(NamedTuple):
    """Terms that explain the same excess about equally well. The excess is put on the first.

    Attributes:
        excess, sd: of the first one's strength, over that of the terms in general.
        estimator: (rows,), the weights on the totals that give it.
    """

    terms: list[int]
    excess: float
    sd: float
    estimator: np.ndarray


class ErrorFit(NamedTuple):
    """What the totals say of the terms.

    Attributes:
        strengths: (terms,), with the circuit's own noise at each.
        common: the factor on the nominal strengths that all terms share.
        outliers: the clearest first.
    """

    strengths: np.ndarray
    common: float
    outliers: list[Outlier]


class _Task:
    """The rows that are fitted, each with its excess over the nominal, and what is searched for in them.

    A change has little misfit, so its rows are made independent, which shows weaker faults. Other rows stay
    as they are, and are weighed as if their shot noise were independent.
    """

    def __init__(self, totals: MeasuredTotals, search: Search) -> None:
        self.totals = totals
        self.search = search
        self.noise = totals.noise
        self.mixing = sparse.eye_array(len(self.noise), format="csr")  # from the totals to the rows
        self._covariance = totals.covariance()
        if search.of_change:
            is_lost = sparse.diags_array(1.0 * np.isinf(totals.noise))
            white = whitening(sparse.csr_array(self._covariance + is_lost), int((~totals.is_pair).sum()))
            self.noise = np.where(np.isinf(totals.noise), np.inf, 1 / white.diagonal())
            self.mixing = sparse.diags_array(1 / white.diagonal()) @ white
        self.design = sparse.csr_array(self.mixing @ totals.design)
        self.excess = self.mixing @ (totals.measured - totals.nominal)

    def shot_variances(self, estimators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of these weights on the rows, (any, rows): the true ones, and those if rows were independent."""
        on_totals = estimators @ self.mixing
        return (on_totals @ self._covariance * on_totals).sum(axis=1), estimators**2 @ np.nan_to_num(
            self.noise**2, posinf=0
        )


def fit_errors(totals: MeasuredTotals, search: Search = Search()) -> ErrorFit:  # noqa: B008
    """The likeliest strengths, and the terms that stand out."""
    task = _Task(totals, search)
    fit = _tuned(task, [], _START)
    # Several outliers pass for a wide scatter and so hide each other. So free too many, and then fewer.
    for _ in range(2):
        fit = _tuned(task, fit.extended().free, fit.sizes)
    while (fewer := fit.pruned()) is not fit:
        fit = _tuned(task, fewer.free, fit.sizes)
    # The other way round, the upper tail of a wide scatter can pass for outliers around a narrow one.
    fewer = fit
    while fewer.free:
        fewer = _tuned(task, np.delete(fewer.free, fewer.margins().argmin()).tolist(), fewer.sizes)
        if fewer.price < fit.price and fewer.pruned() is fewer:
            fit = fewer
    outliers = fit.outliers()
    clearest = np.argsort(-fit.margins(), kind="stable").tolist()
    return ErrorFit(fit.strengths(), 1 + float(fit.effects[0]), [outliers[index] for index in clearest])


class _Noise:
    """The covariance of the totals from shot noise, misfit and scatter, by Woodbury's identity."""

    def __init__(self, task: _Task, sizes: tuple[int, ...]) -> None:
        totals = task.totals
        scatter, of_rates, of_pairs, of_state = _SIZES[list(sizes)]
        kind = totals.is_pair.astype(int)
        nominal = np.abs(totals.nominal)
        # Like noise of many small causes, a misfit has a variance in proportion to its total.
        usual = np.bincount(kind, nominal) / np.bincount(kind)
        misfits = np.take([of_rates, of_pairs], kind) ** 2 * usual[kind] * nominal
        self.weights = 1 / (task.noise**2 + misfits)
        self.sds = np.hypot(scatter, of_state * task.search.by_state) * _scales(totals)
        self._loads = loads = task.design @ sparse.diags_array(self.sds)
        inner = loads.T @ sparse.diags_array(self.weights) @ loads + sparse.eye_array(len(self.sds))
        self._inner = splu(inner.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        pivots = np.abs(self._inner.U.diagonal())
        counted = self.weights[self.weights > 0]
        self.log_det = np.log(pivots).sum() - np.log(counted).sum()

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """The inverse covariance times (rows, n)."""
        weighted = self.weights[:, None] * columns
        return weighted - self.weights[:, None] * (self._loads @ self._inner.solve(self._loads.T @ weighted))


class _Fit:
    """Generalized least squares for the common factor and the `free` terms.

    Attributes:
        effects: the common factor less 1, and each free term's further strength.
        cost: minus twice the restricted log likelihood of `sizes`.
        price: the same for the choice of free terms, each of which was one of many.
    """

    def __init__(
        self, task: _Task, free: list[int], sizes: tuple[int, ...], noise: _Noise | None = None
    ) -> None:
        self._task = task
        self.totals = totals = task.totals
        self.free = free
        self.sizes = sizes
        self.noise = noise or _Noise(task, sizes)
        self._columns = np.column_stack([task.design @ _scales(totals), task.design[:, free].toarray()])
        excess = task.excess
        solved = self.noise.solve(np.column_stack([excess, self._columns]))
        information = self._columns.T @ solved[:, 1:]
        information += np.diag(1e-9 * information.diagonal() + 1e-30)  # a free term may be the only one
        self._covariance = np.linalg.inv(information)
        self._estimators = solved[:, 1:] @ self._covariance  # (rows, effects)
        self.effects = excess @ self._estimators
        self._pull = solved[:, 0] - solved[:, 1:] @ self.effects
        misfit = excess @ self._pull + self.noise.log_det + np.dot(_PRICES, sizes)
        self.cost = misfit + np.linalg.slogdet(information)[1]
        self.price = misfit + len(free) * 2 * np.log(len(totals.strengths))

    def freeing(self, free: list[int]) -> "_Fit":
        """With other free terms, and the same noise."""
        return _Fit(self._task, free, self.sizes, self.noise)

    def extended(self) -> "_Fit":
        """With as many free terms as may be outliers, chosen one by one from none."""
        fit = self.freeing([])
        while len(fit.free) < MOST_OUTLIERS:
            terms, saved, _ = fit.rivals()
            if not len(terms) or saved[0] < 1:
                break
            fit = self.freeing([*fit.free, int(terms[0])])
        return fit

    def pruned(self) -> "_Fit":
        """Without the free terms that are no outliers, dropped one by one."""
        fit = self
        while fit.free and (margins := fit.margins()).min() < 1:
            fit = self.freeing(np.delete(fit.free, margins.argmin()).tolist())
        return fit

    def strengths(self) -> np.ndarray:
        totals = self.totals
        excess = self.effects[0] * _scales(totals) + self.noise.sds**2 * (self._pull @ self._task.design)
        excess[self.free] += self.effects[1:]
        return np.maximum(totals.strengths + excess, _FLOOR * totals.strengths)

    def outliers(self) -> list[Outlier]:
        columns = zip(
            self.free,
            self.effects[1:].tolist(),
            self.sds()[0].tolist(),
            self._estimators.T[1:] @ self._task.mixing,
            strict=True,
        )
        return [Outlier(self.alike(term), *others) for term, *others in columns]

    def sds(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each free term's strength: from all causes, and from shot noise alone."""
        true, apart = self._task.shot_variances(self._estimators.T[1:])
        by_chance = np.maximum(true, apart)
        return np.sqrt(self._covariance.diagonal()[1:] + by_chance - apart), np.sqrt(by_chance)

    def margins(self) -> np.ndarray:
        """At least 1 for a free term that stands out, and differs from the nominal by more than chance."""
        search = self._task.search
        alarms = FALSE_CHANGES if search.of_change else FALSE_ALARMS
        bar = -special.ndtri(alarms / len(self.totals.strengths) / search.looks)
        signs = np.sign(self.effects[1:]) if search.of_change else 1
        beyond = (self.strengths() - np.maximum(self.totals.strengths, search.least))[self.free]
        whole, by_chance = self.sds()
        return np.minimum(signs * self.effects[1:], signs * beyond) / np.maximum(
            STANDS_OUT * whole, bar * by_chance
        )

    def rivals(self, also: int | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Terms that could be freed next, best first; the chi-square that each saves; their correlations."""
        design = self._task.design
        noise = self.noise
        pulls = self._pull @ design
        alone = noise.weights @ design.power(2)
        rough = pulls * np.sqrt(np.divide(1, alone, np.zeros(len(alone)), where=alone > 0) + noise.sds**2)
        rough = np.abs(rough) if self._task.search.of_change else rough
        rough[self.free] = 0
        terms = np.argsort(-rough, kind="stable")[: min(_SHORTLIST, np.count_nonzero(rough > 0))]
        terms = terms if also is None else np.union1d(terms, [also])
        columns = design[:, terms].toarray()
        solved = noise.solve(columns)
        information = columns.T @ (solved - self._estimators @ (self._columns.T @ solved))
        sizes = np.sqrt(np.maximum(information.diagonal(), 1e-9 * alone[terms]))
        saved = (pulls[terms] / sizes) ** 2
        # Of terms with one effect, the likeliest is the one that has most noise as it is.
        # It is also the likelier to change by a given amount.
        likely = saved + self._task.search.of_change * 2 * np.log(
            _scales(self.totals)[terms] / _scales(self.totals).min()
        )
        order = np.lexsort((-self.totals.strengths[terms] * alone[terms] ** 0.5, -np.log1p(likely).round(5)))
        return terms[order], saved[order], (information / np.outer(sizes, sizes))[np.ix_(order, order)]

    def alike(self, term: int) -> list[int]:
        """A free term, and those that could take its place."""
        others = self.freeing([free for free in self.free if free != term])
        terms, saved, correlations = others.rivals(term)
        own = terms.tolist().index(term)
        close = (saved > saved[own] * (1 - 1e-6) - _RIVAL) & (correlations[own] > _RELATED) & (terms != term)
        return [term, *terms[close].tolist()]


def _tuned(task: _Task, free: list[int], sizes: tuple[int, ...]) -> _Fit:
    """The fit at the likeliest sizes, by steps from these."""
    best = _Fit(task, free, sizes)
    tried = {sizes}
    axes = [0, 1] + [2] * bool(task.totals.is_pair.any()) + [3] * bool(np.any(task.search.by_state))
    moved = True
    while moved:
        moved = False
        for axis, step in ((axis, step) for axis in axes for step in (-1, 1)):
            while 0 <= (size := best.sizes[axis] + step) < len(_SIZES):
                if (sizes := (*best.sizes[:axis], size, *best.sizes[axis + 1 :])) in tried:
                    break
                tried.add(sizes)
                if (trial := _Fit(task, free, sizes)).cost >= best.cost:
                    break
                best = trial
                moved = True
    return best


def _scales(totals: MeasuredTotals) -> np.ndarray:
    """The size of each term, (terms,), in proportion to which it scatters."""
    nominal = totals.strengths
    return np.maximum(nominal, _PERFECT * nominal.mean() or _UNKNOWN) if len(nominal) else nominal
