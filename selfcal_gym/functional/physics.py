"""What a JAX env needs of a kind of device."""

from collections.abc import Callable
from typing import Protocol

import jax
import numpy as np

from ..arrays import PyTree
from ..circuits.device import CircuitDevice
from ..circuits.stress import StressDevice
from ..rydberg.device import RydbergDevice
from ..transmon.device import TransmonDevice
from .circuit import CircuitPhysics
from .rydberg import RydbergPhysics
from .transmon import TransmonPhysics


class Physics(Protocol):
    """A kind of device. A `chip` holds one device's hidden numbers, and `faults` the state of what moves.

    Attributes:
        chip: that of the Gymnasium env.
        share: (groups,), of the detectors in each group.
        drifting: a mask of the controls whose setpoints the drift moves.
    """

    chip: PyTree
    share: np.ndarray
    drifting: np.ndarray | int

    def draw_chip(self, key: jax.Array) -> PyTree: ...

    def start(self, key: jax.Array, clock: float) -> PyTree:
        """The faults in the reset's window, whose midpoint is at `clock`."""

    def advance(self, faults: PyTree, shots: float) -> PyTree:
        """Those in a window so many shots later."""

    def best(self, faults: PyTree) -> jax.Array | int:
        """The setpoint of the controls that are not `drifting`, and 0 for the others."""

    def exact(self, chip: PyTree, faults: PyTree, offsets: jax.Array | None) -> jax.Array:
        """Folded rates, (groups,), at control - setpoint; `None` is the setpoint itself."""

    def measure(
        self, key: jax.Array, chip: PyTree, faults: PyTree, offsets: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The measured folded rates, followed by any pairs, and the exact folded rates."""


PHYSICS: dict[type, Callable[..., Physics]] = {
    CircuitDevice: CircuitPhysics,
    StressDevice: CircuitPhysics,
    TransmonDevice: TransmonPhysics,
    RydbergDevice: RydbergPhysics,
}
