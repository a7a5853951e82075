"""A Kalman filter over one quadratic for each gate, in time and memory linear in gates."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .readings import OUTLIER

# With more parameters than this only the diagonal of a gate's curvature is kept: the covariance of a
# full one grows as the fourth power.
FULL_CURVATURE = 10

# The prior variance of H over its squared scale: of a diagonal entry, and of the rest of a row together.
_DIAGONAL_PRIOR, _ROW_PRIOR = 0.4, 0.25
# The mean curvature that is believed, over the measured one. Gradients lie along the stiffer axes, so steps
# meet more than the mean. Under drift a larger bias also keeps steps and probes off the flattest axes.
STILL_BIAS, DRIFT_BIAS = 1.2, 1.5
_SHARED_NOISE = 0.4  # of the most that a gate could hold, if one error flipped all its detectors
_EFFICIENCY = 0.75  # of the information that a gate would gain if its neighbours' errors were independent


class Axes(NamedTuple):
    """Each gate's principal axes, and the belief along them. All but `vectors` are (gates, P)."""

    vectors: np.ndarray  # (blocks, Q, Q), one axis a row
    curvature: np.ndarray  # positive
    curvature_variance: np.ndarray

    def along(self, vectors: np.ndarray) -> np.ndarray:
        """From the controls to the axes."""
        by_block = vectors.reshape(self.vectors.shape[:2])
        return np.einsum("gip,gp->gi", self.vectors, by_block).reshape(vectors.shape)

    def diagonal(self, matrices: np.ndarray) -> np.ndarray:
        """(..., blocks, Q, Q) -> (..., gates, P)."""
        entries = np.einsum("...gip,gip->...gi", self.vectors @ matrices, self.vectors)
        return entries.reshape(*matrices.shape[:-3], *self.curvature.shape)

    def of_blocks(self, blocks: slice) -> "Axes":
        """Those of some blocks, as if each were a gate."""
        values = (part.reshape(self.vectors.shape[:2])[blocks] for part in self[1:])
        return Axes(self.vectors[blocks], *values)

    @property
    def squared(self) -> np.ndarray:
        """The variance in b from a unit variance in the setpoint: the diagonal of the expected H^2."""
        return self.curvature**2 + 2 * self.curvature_variance


def to_controls(axes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """From along `Axes.vectors` to the controls: (gates, any, P)."""
    return vectors if axes.shape[1] == 1 else vectors @ axes


class Sensor(NamedTuple):
    """How much each gate's error adds to each observed value."""

    weights: sparse.csr_array  # (values, gates)
    transposed: sparse.csr_array
    squared: sparse.csr_array
    shared: float  # as `_SHARED_NOISE`; 0 for values whose noises are independent

    @classmethod
    def of(cls, weights: sparse.csr_array, shared: float = _SHARED_NOISE) -> "Sensor":
        return cls(weights, weights.T.tocsr(), weights.power(2), shared)


class Evidence(NamedTuple):
    """What one update said about the gradients b."""

    score: np.ndarray  # (blocks, Q): the derivative of its log likelihood at the prediction
    information: np.ndarray  # (blocks, Q, Q): the covariance that the score should have
    prior: np.ndarray  # (3, blocks, Q, Q): the earlier covariance of b, of b with its velocity, and of that
    misfit: float  # the squared errors of the prediction, over what they should be


class Belief:
    """Gate g's error at offset d from the control is a constant plus `b'd + d'Hd / 2`.

    A *block* is Q controls with one Gaussian over their b, the velocity of b, and H. Blocks that share a
    detector are corrected jointly, but no covariance between blocks is stored. A block is a whole gate, or
    one control if a gate has more than `FULL_CURVATURE`.

    Args:
        weights: (groups, gates), how much each gate's error adds to each observed value.
        params: P, the controls of a gate.
        curvature: the mean diagonal entry of H, as measured.

    Attributes:
        blocks: their number, and Q.
        scale: that curvature, which later surveys refine.
        bias: the multiple of it at which the mean of the belief's own is held.
    """

    def __init__(self, weights: sparse.csr_array, params: int, curvature: float) -> None:
        self._sensor, self._shape = Sensor.of(weights), (weights.shape[1], params)
        joint = params <= FULL_CURVATURE
        size = params if joint else 1
        self.blocks = (weights.shape[1] * params // size, size)
        self._b, self._v, self._h = slice(size), slice(size, 2 * size), slice(2 * size, None)
        self.scale, self.bias = curvature, STILL_BIAS
        self._i, self._j = np.triu_indices(size)
        on_diagonal, zeros = self._i == self._j, np.zeros(2 * size)
        self._firsts = np.eye(size)[:, self._i]
        self._seconds = np.eye(size)[:, self._j] / (1 + on_diagonal)
        self._diagonal = 2 * size + np.flatnonzero(on_diagonal)
        coupling = _ROW_PRIOR * curvature**2 / params
        self._unmodelled = 0.0 if joint else coupling
        self._mean = np.tile(np.append(zeros, curvature * on_diagonal), (self.blocks[0], 1))
        spread = max(_DIAGONAL_PRIOR, 1.6 / params)  # a random positive matrix varies more when it is small
        prior = np.append(zeros, np.where(on_diagonal, spread * curvature**2, coupling))
        # Many tiny matrices multiply fastest when the blocks run along memory.
        self._order: Literal["C", "F"] = "C" if joint else "F"
        self._covariance = np.asarray(np.tile(np.diag(prior), (self.blocks[0], 1, 1)), order=self._order)

    @property
    def gradient(self) -> np.ndarray:
        """The mean of b: (gates, P)."""
        return self._mean[:, self._b].reshape(self._shape)

    @property
    def velocity(self) -> np.ndarray:
        """The mean change of b in a shot: (gates, P)."""
        return self._mean[:, self._v].reshape(self._shape)

    @property
    def gradient_covariance(self) -> np.ndarray:
        """(blocks, Q, Q)."""
        return self._covariance[:, self._b, self._b]

    def axes(self) -> Axes:
        square = (*self.blocks, self.blocks[1])
        entries, covariance = self._mean[:, self._h], self._covariance[:, self._h, self._h]
        if self._unmodelled:
            vectors = np.broadcast_to(np.eye(square[1]), square)
            values, variance = entries, np.einsum("gii->gi", covariance)
        else:
            lower = np.zeros(square)
            lower[:, self._j, self._i] = entries
            values, columns = np.linalg.eigh(lower)
            vectors = np.ascontiguousarray(columns.mT)
            along = 2 * self._quadratic(vectors)
            variance = np.einsum("gim,gim->gi", along @ covariance, along)
        values, variance = values.reshape(self._shape), np.maximum(variance, 0).reshape(self._shape)
        # The true curvature is not negative, so an estimate that is low and unsure is raised.
        positive = (values + np.sqrt(values**2 + variance)) / 2
        return Axes(vectors, np.maximum(positive, 0.01 * self.scale), variance)

    def predict(self, offsets: np.ndarray) -> np.ndarray:
        """The values at `offsets`, (gates, windows, P), less those at 0: (groups, windows)."""
        return self._sensor.weights @ self._errors(self._features(offsets))

    def observe(
        self,
        offsets: np.ndarray,
        contrasts: np.ndarray,
        values: np.ndarray,
        noise: np.ndarray,
        sensor: Sensor | None = None,
    ) -> Evidence:
        """Learn from `values`, (groups, windows), measured at `offsets`, (gates, windows, P).

        Only the orthonormal `contrasts`, (C, windows), are used. Each sums to zero, which removes the
        constants. `noise`, (groups,), is the variance of a value. With a `sensor`, the values are its own.
        """
        sensor = sensor or self._sensor
        features = contrasts @ self._features(offsets)  # (gates, C, the states of the gate's blocks)
        own = self._by_block(features)
        own_cross = self._product(own, self._covariance)
        cross = self._by_gate(own_cross)
        # One error flips several of its gate's detectors, so part of the shot noise is the gate's.
        weight = sensor.transposed @ (sensor.squared.sum(axis=1) / noise**2)
        shared = sensor.shared * (sensor.transposed @ (1 / noise)) / np.maximum(weight, 1e-300)
        noise = np.maximum(noise - sensor.squared @ shared, 0.3 * noise)
        shared += self._unmodelled / 2 * ((offsets**2).sum(axis=2) ** 2).mean(axis=1)
        identity = np.eye(len(contrasts))
        spread = cross @ features.mT + shared[:, None, None] * identity  # of each gate's own part
        unsure = np.einsum("gcc->g", spread) / len(contrasts)
        total = noise + sensor.squared @ unsure

        innovation = values @ contrasts.T - sensor.weights @ self._errors(features)
        # A floor that jumps within the batch must not pass for a gradient, so outliers count as noise.
        outlying = np.maximum((innovation**2).mean(axis=1) - OUTLIER * total, 0) * OUTLIER
        noise, total = noise + outlying, total + outlying
        solved = self._solve(sensor, spread, noise, total, innovation)
        pull = sensor.transposed @ solved
        self._mean += np.einsum("gcs,gc->gs", cross, pull).reshape(self._mean.shape)
        # Probes of one length cannot tell the mean curvature, and the closed loop would inflate it.
        self._mean[:, self._diagonal] -= self._mean[:, self._diagonal].mean() - self.bias * self.scale

        # To each gate, the uncertainty of its neighbours is more noise.
        precision = _EFFICIENCY * (1 / total) @ sensor.squared
        precision = (precision / np.maximum(1 - precision * unsure, 0.2))[:, None, None]
        inverse = precision * np.linalg.inv(identity + precision * spread)
        b, v = self._b, self._v
        prior = np.array([self._covariance[:, rows, columns] for rows, columns in ((b, b), (b, v), (v, v))])
        self._covariance -= self._product(own_cross.mT, self._by_block((inverse + inverse.mT) / 2 @ cross))
        linear = contrasts @ offsets
        score = np.einsum("gcp,gc->gp", linear, pull).reshape(self.blocks)
        information = self._product(own[:, :, b].mT, self._by_block(inverse @ linear))
        return Evidence(score, information, prior, float((solved * innovation).mean()))

    def move(self, step: np.ndarray) -> None:
        """The control moves by `step`, (gates, P), so b becomes `b + H step`."""
        b, identity = self._b, np.eye(self.blocks[1])
        rows = np.zeros((*self.blocks, self._mean.shape[1]))
        rows[:, :, b], rows[:, :, self._h] = identity, self._times(step)
        self._transform(rows)
        if self._unmodelled:
            self._covariance[:, b, b] += self._unmodelled * self._spread((step**2).sum(axis=1)) * identity

    def stretch(self, control: np.ndarray) -> np.ndarray:
        """The mean of H times the setpoint, which is `H control - b`: (gates, P)."""
        product = np.einsum("gpm,gm->gp", self._times(control), self._mean[:, self._h])
        return product.reshape(self._shape) - self.gradient

    def shift(self, change: np.ndarray) -> None:
        """Add `change`, (2, gates, P), to the means of b and its velocity."""
        self._mean[:, self._b] += change[0].reshape(self.blocks)
        self._mean[:, self._v] += change[1].reshape(self.blocks)

    def shrink(self, mean: float, spread: float) -> None:
        """Scale the means of b and its velocity, and their standard deviations."""
        both = slice(self._v.stop)
        self._mean[:, both] *= mean
        self._covariance[:, both] *= spread
        self._covariance[:, :, both] *= spread

    def wait(self, shots: float, stiffness: float, control: np.ndarray, fade: float) -> None:
        """Time passes: a spring pulls the setpoint toward 0, and b follows its velocity, which fades."""
        b, v, h = self._b, self._v, self._h
        pull, (count, size) = shots * stiffness, self.blocks
        rows = np.kron([[1 - shots * pull, shots], [-fade * pull, fade]], np.eye(size))
        rows = np.pad(rows, [(0, 0), (0, len(self._i))])
        if pull:
            rows, jacobian = np.tile(rows, (count, 1, 1)), pull * self._times(control)
            rows[:, b, h], rows[:, v, h] = shots * jacobian, fade * jacobian
        self._transform(rows)

    def disturb(self, axes: Axes, position: np.ndarray | float, velocity: float = 0.0) -> None:
        """The setpoint (of each gate, or of all) and its velocity take random steps of these variances."""
        square = (axes.vectors.mT * axes.squared.reshape(self.blocks)[:, None]) @ axes.vectors
        self._covariance[:, self._b, self._b] += self._spread(position) * square
        self._covariance[:, self._v, self._v] += velocity * square

    def _transform(self, rows: np.ndarray) -> None:
        """The first entries of the state become `rows @ state`, with rows for each gate or for all."""
        rows, size, covariance = np.asarray(rows, order=self._order), rows.shape[-2], self._covariance
        self._mean[:, :size] = self._product(rows, self._mean[..., None])[..., 0]
        top = self._product(rows, covariance)
        corner = self._product(top, rows.mT)
        top[:, :, :size] = (corner + corner.mT) / 2  # a spring would pump up any asymmetry from rounding
        covariance[:, :size], covariance[:, size:, :size] = top, top[:, :, size:].mT

    def _times(self, vectors: np.ndarray) -> np.ndarray:
        """The matrices that turn the entries of H into `H vectors`: (blocks, Q, entries)."""
        vectors, entries = vectors.reshape(self.blocks), np.arange(len(self._i))
        result = np.zeros((*vectors.shape, len(entries)))
        result[:, self._i, entries], result[:, self._j, entries] = vectors[:, self._j], vectors[:, self._i]
        return result

    def _features(self, offsets: np.ndarray) -> np.ndarray:
        """What multiplies each gate's states to give its error at `offsets`: (gates, windows, states)."""
        own = offsets.reshape(*offsets.shape[:2], -1, self.blocks[1])
        features = np.concatenate([own, 0 * own, self._quadratic(own)], axis=3)
        return features.reshape(*offsets.shape[:2], -1)

    def _errors(self, features: np.ndarray) -> np.ndarray:
        return (features @ self._mean.reshape(len(features), -1, 1))[..., 0]

    def _by_block(self, rows: np.ndarray) -> np.ndarray:
        """(gates, rows, entries of the gate) -> (blocks, rows, entries of the block)."""
        split = rows.reshape(*rows.shape[:2], self.blocks[0] // len(rows), -1)
        return np.asarray(split.swapaxes(1, 2).reshape(self.blocks[0], rows.shape[1], -1), order=self._order)

    def _by_gate(self, rows: np.ndarray) -> np.ndarray:
        split = rows.reshape(self._shape[0], -1, *rows.shape[1:])
        return split.swapaxes(1, 2).reshape(self._shape[0], rows.shape[1], -1)

    def _product(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if self._order == "C":
            return first @ second
        return np.einsum("...ij,...jk->...ik", first, second, order="F")

    def _spread(self, values: np.ndarray | float) -> np.ndarray:
        """One value, or one for each gate -> (blocks, 1, 1)."""
        gates = self._shape[0]
        return np.repeat(np.broadcast_to(values, gates), self.blocks[0] // gates)[:, None, None]

    def _quadratic(self, offsets: np.ndarray) -> np.ndarray:
        if self._unmodelled:
            return offsets**2 / 2
        rows = offsets.reshape(-1, offsets.shape[-1])  # matrix products pick columns faster than indices do
        return ((rows @ self._firsts) * (rows @ self._seconds)).reshape(*offsets.shape[:-1], -1)

    def _solve(
        self, sensor: Sensor, spread: np.ndarray, noise: np.ndarray, total: np.ndarray, innovation: np.ndarray
    ) -> np.ndarray:
        """Divide the innovation by its covariance, in a bounded number of conjugate-gradient steps."""
        scale = total[:, None] ** -0.5

        def product(vector: np.ndarray) -> np.ndarray:
            x = scale * vector.reshape(innovation.shape)
            through_gates = sensor.weights @ np.einsum("gcd,gd->gc", spread, sensor.transposed @ x)
            return (scale * (noise[:, None] * x + through_gates)).ravel()

        operator = LinearOperator((innovation.size,) * 2, product, dtype=np.float64)
        solution, _ = cg(operator, (scale * innovation).ravel(), rtol=0.03, maxiter=30)
        return scale * solution.reshape(innovation.shape)
