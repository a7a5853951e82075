"""A Kalman filter over one quadratic for each gate, in time and memory linear in gates."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .readings import OUTLIER

# With more parameters than this only the diagonal of a gate's curvature is kept: the covariance of a
# full one grows as the fourth power.
_FULL_CURVATURE = 10

# The prior variance of H over its squared scale: of a diagonal entry, and of the rest of a row together.
_DIAGONAL_PRIOR, _ROW_PRIOR = 0.4, 0.25
# The mean curvature that is believed, over the measured one. Gradients lie along the stiffer axes, so steps
# meet more than the mean. Under drift a larger bias also keeps steps and probes off the flattest axes.
STILL_BIAS, DRIFT_BIAS = 1.2, 1.5
_SHARED_NOISE = 0.4  # of the most that a gate could hold, if one error flipped all its detectors
_EFFICIENCY = 0.75  # of the information that a gate would gain if its neighbours' errors were independent


class Axes(NamedTuple):
    """Each gate's principal axes, and the belief along them. All but `vectors` are (gates, P)."""

    vectors: np.ndarray  # (gates, P, P), one axis a row
    curvature: np.ndarray  # positive
    curvature_variance: np.ndarray

    def along(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("gip,gp->gi", self.vectors, vectors)

    def diagonal(self, matrices: np.ndarray) -> np.ndarray:
        return np.einsum("...gip,gip->...gi", self.vectors @ matrices, self.vectors)

    @property
    def squared(self) -> np.ndarray:
        """The variance in b from a unit variance in the setpoint: the diagonal of the expected H^2."""
        return self.curvature**2 + 2 * self.curvature_variance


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

    score: np.ndarray  # (gates, P): the derivative of its log likelihood at the prediction
    information: np.ndarray  # (gates, P, P): the covariance that the score should have
    prior: np.ndarray  # (3, gates, P, P): the earlier covariance of b, of b with its velocity, and of that
    misfit: float  # the squared errors of the prediction, over what they should be


class Belief:
    """Gate g's error at offset d from the control is a constant plus `b'd + d'Hd / 2`.

    Each gate keeps a Gaussian over its own b, the velocity of b, and H. Gates that share a detector are
    corrected jointly, but no covariance between gates is stored.

    Args:
        weights: (groups, gates), how much each gate's error adds to each observed value.
        params: P, the controls of a gate.
        curvature: the mean diagonal entry of H, as measured.

    Attributes:
        scale: that curvature, which later surveys refine.
        bias: the multiple of it at which the mean of the belief's own is held.
    """

    def __init__(self, weights: sparse.csr_array, params: int, curvature: float) -> None:
        self._sensor = Sensor.of(weights)
        self._b, self._v, self._h = slice(params), slice(params, 2 * params), slice(2 * params, None)
        self.scale, self.bias = curvature, STILL_BIAS
        full = params <= _FULL_CURVATURE
        self._i, self._j = np.triu_indices(params) if full else np.diag_indices(params)
        on_diagonal, zeros = self._i == self._j, np.zeros(2 * params)
        self._firsts = np.eye(params)[:, self._i]
        self._seconds = np.eye(params)[:, self._j] / (1 + on_diagonal)
        self._diagonal = 2 * params + np.flatnonzero(on_diagonal)
        coupling = _ROW_PRIOR * curvature**2 / params
        self._unmodelled = 0.0 if full else coupling
        self._mean = np.tile(np.append(zeros, curvature * on_diagonal), (weights.shape[1], 1))
        spread = max(_DIAGONAL_PRIOR, 1.6 / params)  # a random positive matrix varies more when it is small
        prior = np.append(zeros, np.where(on_diagonal, spread * curvature**2, coupling))
        self._covariance = np.tile(np.diag(prior), (weights.shape[1], 1, 1))

    @property
    def gradient(self) -> np.ndarray:
        """The mean of b: (gates, P)."""
        return self._mean[:, self._b]

    @property
    def velocity(self) -> np.ndarray:
        """The mean change of b in a shot: (gates, P)."""
        return self._mean[:, self._v]

    @property
    def gradient_covariance(self) -> np.ndarray:
        """(gates, P, P)."""
        return self._covariance[:, self._b, self._b]

    def axes(self) -> Axes:
        gates, params = self.gradient.shape
        entries, covariance = self._mean[:, self._h], self._covariance[:, self._h, self._h]
        if self._unmodelled:
            vectors = np.broadcast_to(np.eye(params), (gates, params, params))
            values, variance = entries, np.einsum("gii->gi", covariance)
        else:
            lower = np.zeros((gates, params, params))
            lower[:, self._j, self._i] = entries
            values, columns = np.linalg.eigh(lower)
            vectors = np.ascontiguousarray(columns.mT)
            along = 2 * self._quadratic(vectors)
            variance = np.einsum("gim,gim->gi", along @ covariance, along)
        variance = np.maximum(variance, 0)
        # The true curvature is not negative, so an estimate that is low and unsure is raised.
        positive = (values + np.sqrt(values**2 + variance)) / 2
        return Axes(vectors, np.maximum(positive, 0.01 * self.scale), variance)

    def predict(self, offsets: np.ndarray) -> np.ndarray:
        """The values at `offsets`, (gates, windows, P), less those at 0: (groups, windows)."""
        errors = offsets @ self.gradient[..., None] + self._quadratic(offsets) @ self._mean[:, self._h, None]
        return self._sensor.weights @ errors[..., 0]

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
        features = contrasts @ np.concatenate([offsets, 0 * offsets, self._quadratic(offsets)], axis=2)
        cross = features @ self._covariance  # (gates, C, state)
        # One error flips several of its gate's detectors, so part of the shot noise is the gate's.
        weight = sensor.transposed @ (sensor.squared.sum(axis=1) / noise**2)
        shared = sensor.shared * (sensor.transposed @ (1 / noise)) / np.maximum(weight, 1e-300)
        noise = np.maximum(noise - sensor.squared @ shared, 0.3 * noise)
        shared += self._unmodelled / 2 * ((offsets**2).sum(axis=2) ** 2).mean(axis=1)
        identity = np.eye(len(contrasts))
        spread = cross @ features.mT + shared[:, None, None] * identity  # of each gate's own part
        unsure = np.einsum("gcc->g", spread) / len(contrasts)
        total = noise + sensor.squared @ unsure

        innovation = values @ contrasts.T - sensor.weights @ np.einsum("gcs,gs->gc", features, self._mean)
        # A floor that jumps within the batch must not pass for a gradient, so outliers count as noise.
        outlying = np.maximum((innovation**2).mean(axis=1) - OUTLIER * total, 0) * OUTLIER
        noise, total = noise + outlying, total + outlying
        solved = self._solve(sensor, spread, noise, total, innovation)
        pull = sensor.transposed @ solved
        self._mean += np.einsum("gcs,gc->gs", cross, pull)
        # Probes of one length cannot tell the mean curvature, and the closed loop would inflate it.
        self._mean[:, self._diagonal] -= self._mean[:, self._diagonal].mean() - self.bias * self.scale

        # To each gate, the uncertainty of its neighbours is more noise.
        precision = _EFFICIENCY * (1 / total) @ sensor.squared
        precision = (precision / np.maximum(1 - precision * unsure, 0.2))[:, None, None]
        inverse = precision * np.linalg.inv(identity + precision * spread)
        b, v = self._b, self._v
        prior = np.array([self._covariance[:, rows, columns] for rows, columns in ((b, b), (b, v), (v, v))])
        linear = features[:, :, b]
        self._covariance -= cross.mT @ ((inverse + inverse.mT) / 2 @ cross)
        score, misfit = np.einsum("gcp,gc->gp", linear, pull), float((solved * innovation).mean())
        return Evidence(score, linear.mT @ inverse @ linear, prior, misfit)

    def move(self, step: np.ndarray) -> None:
        """The control moves by `step`, (gates, P), so b becomes `b + H step`."""
        b, identity = self._b, np.eye(step.shape[1])
        rows = np.zeros((*step.shape, self._mean.shape[1]))
        rows[:, :, b], rows[:, :, self._h] = identity, self._times(step)
        self._transform(rows)
        if self._unmodelled:
            self._covariance[:, b, b] += self._unmodelled * (step**2).sum(axis=1)[:, None, None] * identity

    def stretch(self, control: np.ndarray) -> np.ndarray:
        """The mean of H times the setpoint, which is `H control - b`: (gates, P)."""
        return np.einsum("gpm,gm->gp", self._times(control), self._mean[:, self._h]) - self.gradient

    def shift(self, change: np.ndarray) -> None:
        """Add `change`, (2, gates, P), to the means of b and its velocity."""
        self._mean[:, self._b] += change[0]
        self._mean[:, self._v] += change[1]

    def shrink(self, mean: float, spread: float) -> None:
        """Scale the means of b and its velocity, and their standard deviations."""
        both = slice(self._v.stop)
        self._mean[:, both] *= mean
        self._covariance[:, both] *= spread
        self._covariance[:, :, both] *= spread

    def wait(self, shots: float, stiffness: float, control: np.ndarray, fade: float) -> None:
        """Time passes: a spring pulls the setpoint toward 0, and b follows its velocity, which fades."""
        b, v, h = self._b, self._v, self._h
        pull, params = shots * stiffness, control.shape[1]
        rows = np.kron([[1 - shots * pull, shots], [-fade * pull, fade]], np.eye(params))
        rows = np.pad(rows, [(0, 0), (0, len(self._i))])
        if pull:
            rows, jacobian = np.tile(rows, (len(control), 1, 1)), pull * self._times(control)
            rows[:, b, h], rows[:, v, h] = shots * jacobian, fade * jacobian
        self._transform(rows)

    def disturb(self, axes: Axes, position: np.ndarray | float, velocity: float = 0.0) -> None:
        """The setpoint (of each gate, or of all) and its velocity take random steps of these variances."""
        square = (axes.vectors.mT * axes.squared[:, None]) @ axes.vectors
        self._covariance[:, self._b, self._b] += np.reshape(position, (-1, 1, 1)) * square
        self._covariance[:, self._v, self._v] += velocity * square

    def _transform(self, rows: np.ndarray) -> None:
        """The first entries of the state become `rows @ state`, with rows for each gate or for all."""
        size, covariance = rows.shape[-2], self._covariance
        self._mean[:, :size] = (rows @ self._mean[..., None])[..., 0]
        top = rows @ covariance
        corner = top @ rows.mT
        top[:, :, :size] = (corner + corner.mT) / 2  # a spring would pump up any asymmetry from rounding
        covariance[:, :size], covariance[:, size:, :size] = top, top[:, :, size:].mT

    def _times(self, vectors: np.ndarray) -> np.ndarray:
        """The matrices that turn the entries of H into `H vectors`: (gates, P, entries)."""
        entries = np.arange(len(self._i))
        result = np.zeros((*vectors.shape, len(entries)))
        result[:, self._i, entries], result[:, self._j, entries] = vectors[:, self._j], vectors[:, self._i]
        return result

    def _quadratic(self, offsets: np.ndarray) -> np.ndarray:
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
