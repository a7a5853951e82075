"""From the rates at two opposite probes, how much worse the first was for each gate."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..arrays import Array, Matrix
from ..pairs import averaging
from ..problem import Problem
from .signals import TYPICAL_ERROR, Signals, pair_ends

TOLERANCE = 0.03  # of conjugate gradients; the slopes are far noisier than that
ITERATIONS = 20  # at most

_SHOT_NOISE = 1.5  # assumed, as a multiple of what all gates together do to a typical detector

_MIN_GAP = 0.05  # of 1 - 2 rate: a saturated detector shows nothing, and must not drown the others


Solver = Callable[[Callable[[Array], Array], Array], Array]  # from a matrix's product and b, to x


def scipy_solve(product: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    shape = values.size, values.size
    operator = LinearOperator(shape, lambda x: product(x.reshape(values.shape)), dtype=np.float64)
    return cg(operator, values.ravel(), rtol=TOLERANCE, maxiter=ITERATIONS)[0].reshape(values.shape)


class Slopes:
    """Shares each detector's response among its gates, by ridge regression on the incidence W.

    With y = -ln(1 - 2 rate) on folded rates, the gates get `W' (W W' + N)^-1 (y+ - y-)`. N is diagonal, and
    scales with W, so the incidence's own scale does not matter. The inverse keeps a gate from taking the
    blame for its neighbours, whose probes run at the same time.

    With pairs, y goes on with `2 L_kl` for each group of pairs, and W with `pair_incidence`.

    Args:
        matrix, solve: for another array library, its sparse matrix from SciPy's, and its conjugate gradients.
        pairs: whether the rates go on with those of `problem.pairs`.

    Attributes:
        seen: (gates,), whether any detector sees the gate.
        weights, noise: W, (groups, gates), in units of the largest entry of the incidence; N, (groups, 1).
    """

    def __init__(
        self,
        problem: Problem,
        matrix: Callable[[sparse.csr_array], Matrix] = sparse.csr_array,
        solve: Solver = scipy_solve,
        pairs: bool = False,
    ) -> None:
        gates = sparse.csr_array(problem.fold(problem.incidence.T) / problem.incidence.max())
        self._rates = matrix(gates)
        self._squared = matrix(gates.power(2))
        self._solve = solve
        self.seen = gates.sum(axis=1) > 0
        self._ends = None
        self._repeats = np.bincount(problem.detector_group)[:, None]
        links = gates.sum(axis=0)[:, None]
        self._portions = self._repeats * problem.num_gates / problem.num_detectors / np.where(links, links, 1)
        signal = gates.power(2).sum(axis=0)
        noise = gates.sum(axis=0) / self._repeats[:, 0]
        noise *= _SHOT_NOISE * np.median(signal[signal > 0] / noise[signal > 0])
        if pairs:
            self._ends = matrix(pair_ends(problem) @ (averaging(problem.detector_group) > 0).T)
            gates, noise = _with_pairs(problem, noise)
            signal = gates.power(2).sum(axis=0)
        self._gates = matrix(gates)
        self._groups = matrix(gates.T)
        self.weights = gates.T
        self.noise = np.where(signal > 0, noise, 1)[:, None]
        self._scale = (signal[:, None] + self.noise) ** -0.5

    def __call__(self, plus: Array, minus: Array, shots: Array) -> tuple[Array, Array]:
        """From folded rates, (devices, groups), and shots, (devices,). Both results are (devices, gates).

        The first is each gate's share, in arbitrary units. The second is the response of its own detectors,
        in standard errors of shot noise.
        """
        xp = plus.__array_namespace__()
        mean = (plus + minus).T / 2
        difference = (plus - minus).T
        samples = self._repeats * (1.0 * shots)
        gap = 1 - 2 * mean
        groups = len(self._repeats)
        rises = difference * gap / xp.maximum(gap**2, _MIN_GAP**2)
        if self._ends is not None:  # 2 L_kl = (y_k + y_l - y_kl) / 2
            rises = xp.concatenate([rises[:groups], self._ends @ rises[:groups] - rises[groups:] / 2])
            mean = mean[:groups]
            difference = difference[:groups]
            gap = gap[:groups]
        variance = 2 * (mean * (1 - mean) + 1 / samples) / samples
        information = xp.maximum(self._squared @ (gap**2 / variance), 1e-20)
        response = self._rates @ (gap * difference / variance) / xp.sqrt(information)
        return self.shares(rises).T, response.T

    def own_rates(self, rates: Array) -> Array:
        """Folded rates, shared among the gates by the incidence: (devices, groups) -> (devices, gates).

        Their mean over gates is the mean over detectors.
        """
        return (self._rates @ (self._portions * rates.T[: len(self._portions)])).T

    def shares(self, values: Array) -> Array:
        """`W' (W W' + N)^-1 values`: (groups, columns) -> (gates, columns)."""
        return self._gates @ (self._scale * self._solve(self._product, self._scale * values))

    def _product(self, scaled: Array) -> Array:
        x = self._scale * scaled
        return self._scale * (self._groups @ (self._gates @ x) + self.noise * x)


def _with_pairs(problem: Problem, noise: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """W' and N for rates and pairs. Pairs get the noise that they have beside rates on a drifted device."""
    signals = Signals(problem)
    levels = signals.weights[: len(noise)].sum(axis=1) * TYPICAL_ERROR
    variances = signals.covariance(signals.strengths(levels), folded=True).diagonal()
    of_pairs = variances[len(noise) :] * noise.sum() / variances[: len(noise)].sum()
    return sparse.csr_array(signals.weights.T / problem.incidence.max()), np.append(noise, of_pairs)
