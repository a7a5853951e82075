"""The shape of a device's mean rate around its setpoint.

Gong & Hu's Theorem 1 says that the Hessian there is positive semidefinite, and that the rate is convex
nearby. `survey` checks both on any device.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .. import validation
from ..device import Device

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Landscape", "survey"]

_STEP = 1e-3  # of the finite differences
_FLAT = 1e-5  # an eigenvalue below this share of the largest is zero, as far as the differences can tell
_DENSE_CONTROLS = 128
_COUPLED_CONTROLS = 6000  # crosstalk leaves no blocks, so the whole Hessian is diagonalized
_POINTS = 41  # along a ray


@dataclass(frozen=True)
class Landscape:
    """What `survey` found.

    Attributes:
        eigenvalues: (controls,) of the Hessian at the setpoint, rising.
        flat_directions: sparse (directions, controls), an orthonormal basis of its null space: the gauge.
        distances: (points,) along the rays, as the root mean square of control - setpoint.
        profiles: (rays, points), the mean rate there.
        convex_radii: (rays,), how far each profile is convex; infinity if it is all the way.
    """

    eigenvalues: np.ndarray
    flat_directions: sparse.csr_array
    distances: np.ndarray
    profiles: np.ndarray
    convex_radii: np.ndarray

    @property
    def is_minimum(self) -> bool:
        """Whether no eigenvalue is negative."""
        return bool(self.eigenvalues[0] >= -_FLAT * np.abs(self.eigenvalues).max())

    def plot(self) -> "Figure":
        """A Matplotlib figure of the spectrum and the rays."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(9, 3.6), layout="constrained")
        spectrum, rays = figure.subplots(1, 2)
        spectrum.plot(self.eigenvalues, ".")
        spectrum.set_yscale("symlog", linthresh=_FLAT * np.abs(self.eigenvalues).max())
        flat = self.flat_directions.shape[0]
        spectrum.set(title=f"Hessian: {flat} flat directions", xlabel="index", ylabel="eigenvalue")
        rays.plot(self.distances, self.profiles.T, color="C0", alpha=0.4, linewidth=1)
        radii = zip(self.convex_radii, self.profiles, strict=True)
        ends = [np.interp(at, self.distances, row) for at, row in radii]
        rays.plot(self.convex_radii, ends, "o", color="C3", markersize=4, label="convexity ends")
        rays.set(title="Random rays", ylabel="mean rate")
        rays.set(xlabel="root mean square distance from the setpoint")
        rays.legend()
        return figure


def survey(device: Device, rays: int = 16, reach: float = 1.0, seed: int = 0) -> Landscape:
    """Measure how the mean rate rises around the setpoint, from exact rates.

    Past 128 controls the Hessian is taken gate by gate. That is exact on circuit devices, where each gate's
    error has its own minimum at the setpoint. The cost grows as the square of the gates. With crosstalk the
    limit is 6,000 controls. The floors are those of the present clock.

    Args:
        device: it is left alone.
        rays: random directions to follow from the setpoint.
        reach: their length, as a root mean square distance in units of the control.
        seed: of those directions.

    Returns:
        The Hessian's spectrum, and the rate along each ray.
    """
    rays = validation.integer("rays", rays, 1, 10_000)
    reach = validation.number("reach", reach)
    size = device.problem.num_controls
    values, vectors = np.linalg.eigh(_blocks(device))
    flat = np.abs(values.ravel()) <= _FLAT * np.abs(values).max()
    basis = sparse.csr_array(sparse.block_diag([sparse.coo_array(block.T) for block in vectors]))

    rng = np.random.default_rng(validation.integer("seed", seed, 0))
    distances = np.linspace(0, reach, _POINTS)
    directions = (rng.standard_normal(size) for _ in range(rays))
    lines = (np.outer(distances, u / np.sqrt(np.mean(u**2))) for u in directions)
    profiles = np.array([device.mean_rates(line) for line in lines])
    concave = np.diff(profiles, 2) < -1e-12
    radii = np.where(concave.any(axis=1), distances[concave.argmax(axis=1)], np.inf)
    return Landscape(np.sort(values.ravel()), basis[np.flatnonzero(flat)], distances, profiles, radii)


def _blocks(device: Device) -> list[np.ndarray]:
    """The diagonal blocks of the Hessian, outside which it is zero."""
    size = device.problem.num_controls
    width = device.problem.params_per_gate
    coupling = device.coupling
    if size <= _DENSE_CONTROLS:
        return [_hessian(device, 0, size)]
    if coupling is None:
        return [_hessian(device, start, width) for start in range(0, size, width)]
    if size > _COUPLED_CONTROLS:
        raise ValueError(
            f"with crosstalk, {size:,} controls exceed the survey's limit of {_COUPLED_CONTROLS:,}; "
            "use a smaller code or crosstalk=0"
        )
    # The blocks are still there in the offsets that the gates feel.
    solve = splu(coupling.tocsc()).solve
    felt = sparse.block_diag([_hessian(device, start, width, solve) for start in range(0, size, width)])
    return [(coupling.T @ felt @ coupling).toarray()]


def _hessian(
    device: Device, start: int, width: int, basis: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> np.ndarray:
    """One diagonal block, from the central second difference along each `basis(e_i + e_j)`."""
    size = device.problem.num_controls
    i, j = np.triu_indices(width)
    steps = _STEP * (np.eye(width)[i] + np.eye(width)[j])
    sums = []
    for part in np.array_split(steps, 1 + len(steps) * size // 2**21):
        offsets = np.zeros((len(part), size))
        offsets[:, start : start + width] = part
        offsets = basis(offsets.T).T
        sums.append(device.mean_rates(offsets) + device.mean_rates(-offsets))
    along = np.zeros((width, width))
    along[i, j] = along[j, i] = (np.concatenate(sums) - 2 * device.oracle_rate) / _STEP**2
    diagonal = along.diagonal() / 4
    return (along - diagonal - diagonal[:, None]) / 2
