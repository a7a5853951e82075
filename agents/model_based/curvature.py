"""Learn each gate's curvature from the size of its probes. No drift can bias that, since they are random."""

import numpy as np
from scipy.special import softmax

_DIAGONAL = 0.5  # the prior variance of a diagonal entry of a shape
_ROW = 0.25  # and of the rest of its row
_STALE = 0.05  # the share of that variance which the evidence must remove before the axes are found again
_FADE = 0.01  # the share by which it then grows again, since a curvature can change
_FLATTEST = 0.003  # of a shape's eigenvalues
_LOG_SIZES = np.linspace(-5, 4, 46)
_SPREAD = 0.4  # of the log of a size, whose prior has Laplace's long tails
_SUREST = 0.05  # the least relative error of a size; older evidence fades
_MOST_DOUBT = 2


class Curvature:
    """A gate's error is `x' H x / 2` at x from its setpoint, and H is `scale * size * shape`.

    A gate's size has a posterior on a grid. Its shape has a mean eigenvalue of 1, and is kept along its
    principal axes, with a Gaussian for each entry.

    Args:
        smooth: (gates, P), which controls have a curvature.

    Attributes:
        scale: the mean curvature of all controls.
        axes: (gates, P, P), one axis a row, from the flattest to the stiffest.
    """

    def __init__(self, smooth: np.ndarray) -> None:
        gates, params = smooth.shape
        self._smooth = smooth
        self.scale = 1.0
        self.axes = np.tile(np.eye(params), (gates, 1, 1))
        self._size_score = np.zeros(gates)
        self._size_information = np.zeros(gates)

        self._eigenvalues = 1.0 * smooth
        self._prior = np.where(np.eye(params), _DIAGONAL, _ROW / params)
        has_shape = smooth & (smooth.sum(axis=1, keepdims=True) > 1)
        self._variance = self._prior * has_shape[:, None] * has_shape[..., None]
        self._score = np.zeros(self.axes.shape)
        self._information = np.zeros(self.axes.shape)
        self._settle_shapes()
        self._settle_sizes()

    @property
    def values(self) -> np.ndarray:
        """The curvature along each axis, which is positive: (gates, P)."""
        return self.scale * self._sizes[:, None] * self._shapes

    @property
    def doubt(self) -> np.ndarray:
        """The relative variance of the slope that a move along each axis causes: (gates, P)."""
        return np.minimum(self._size_doubt[:, None] + self._shape_doubt, _MOST_DOUBT)

    def along(self, controls: np.ndarray) -> np.ndarray:
        """From the controls, (any, controls), to the axes: (gates, any, P)."""
        return controls.reshape(len(controls), len(self.axes), -1).swapaxes(0, 1) @ self.axes.mT

    def controls(self, along: np.ndarray) -> np.ndarray:
        """The inverse of `along`."""
        return (along @ self.axes).swapaxes(0, 1).reshape(along.shape[1], -1)

    def errors(self, offsets: np.ndarray) -> np.ndarray:
        """At these offsets along the axes, (gates, any, P): (gates, any)."""
        return (offsets**2 @ self.values[..., None])[..., 0] / 2

    def learn(self, offsets: np.ndarray, misses: np.ndarray, precision: np.ndarray) -> np.ndarray | None:
        """The errors at `offsets` were higher than `errors` by `misses`, (gates, any), whose rows sum to 0.

        Returns:
            The new axes along the old ones, (gates, P, P), if it has found them again.
        """
        squares = _centred(offsets**2 / 2)
        unit_errors = (squares @ self._shapes[..., None])[..., 0]
        measured = misses + self.scale * self._sizes[:, None] * unit_errors

        fading = 1 / np.maximum(self._size_information * (_SUREST * self.scale * self._sizes) ** 2, 1)
        self._size_score = fading * self._size_score + (precision * unit_errors * measured).sum(axis=1)
        self._size_information = fading * self._size_information + (precision * unit_errors**2).sum(axis=1)
        self._settle_sizes()

        sizes = self.scale * self._sizes[:, None]
        shape_misses = measured / sizes - (squares @ self._eigenvalues[..., None])[..., 0]
        precision = (precision * sizes**2)[..., None]
        score = (offsets * precision * shape_misses[..., None]).mT @ offsets
        information = (offsets**2 * precision).mT @ offsets**2 * (1 - 1 / offsets.shape[1])
        _diagonal(score)[:] /= 2
        _diagonal(information)[:] = (precision * squares**2).sum(axis=1)
        self._score += score
        self._information += information

        gains = (_diagonal(self._variance) * _diagonal(self._information)).mean(axis=1)
        return self._find_axes() if gains.mean() > _STALE or gains.max() > 10 * _STALE else None

    def _find_axes(self) -> np.ndarray:
        self._variance /= 1 + self._variance * self._information
        shapes = self._variance * self._score
        _diagonal(shapes)[:] += self._eigenvalues
        self._eigenvalues, columns = np.linalg.eigh(shapes)
        counts = np.maximum(self._smooth.sum(axis=1, keepdims=True), 1)
        self._eigenvalues += self._smooth * (1 - self._eigenvalues.sum(axis=1, keepdims=True) / counts)
        self.axes = columns.mT @ self.axes

        self._variance = np.minimum(self._variance * (1 + _FADE), self._prior)
        self._score[:] = 0
        self._information[:] = 0
        self._settle_shapes()
        return columns.mT

    def _settle_shapes(self) -> None:
        """No true curvature is negative, so an estimate that is low and unsure is raised."""
        raised = (self._eigenvalues + np.sqrt(self._eigenvalues**2 + _diagonal(self._variance))) / 2
        self._shapes = np.maximum(raised, _FLATTEST)
        self._shape_doubt = self._variance.sum(axis=2) / self._shapes**2

    def _settle_sizes(self) -> None:
        sizes = self.scale * np.exp(_LOG_SIZES)
        fits = self._size_score[:, None] * sizes - self._size_information[:, None] * sizes**2 / 2
        chances = softmax(fits - np.abs(_LOG_SIZES + _SPREAD**2) / _SPREAD, axis=1)
        self._sizes = chances @ np.exp(_LOG_SIZES)
        self._size_doubt = chances @ _LOG_SIZES**2 - (chances @ _LOG_SIZES) ** 2
        self._sizes /= self._sizes.mean()


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=1, keepdims=True)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    """A view that can be written to."""
    return np.einsum("gii->gi", matrices)
