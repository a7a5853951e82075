"""A *view* shows each gate its own part of a device. Envs and agents drive every view in the same way:

state = view.start(control, rates)
state, probes = view.propose(state, policy(view.observations(state)), draw_signs)
state, rewards = view.update(state, measure(probes), shots)
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from .. import validation
from ..arrays import Array, Matrix
from ..device import MAX_PROBES
from ..problem import Problem
from .dithered import Dithered, Gradient
from .levels import Levels
from .padding import Layout
from .raw import Raw
from .slopes import Slopes, Solver, scipy_solve

MAX_MOVE = 0.04  # the defaults, in units of the control
RADIUS = 0.05

# A named tuple of arrays whose first axis is the device. It has `control`, (devices, gates, P).
ViewState: TypeAlias = Any


class View(Protocol):
    """Pure functions, for NumPy or JAX. Their rates are folded, and may go on with the pairs'.

    Attributes:
        windows: measured in each step.
        reads_reset: whether the first observation needs the window of the reset.
        low, high: the bounds of one gate's observation.
        layout: of that observation, and of the gate's action.
    """

    problem: Problem
    windows: int
    reads_reset: bool
    low: np.ndarray
    high: np.ndarray
    layout: Layout

    def start(self, control: Array, rates: Array | None = None) -> ViewState:
        """From controls, (devices, controls), and any rates that were measured there, (devices, groups)."""

    def observations(self, state: ViewState) -> Array:
        """(devices, gates, columns)."""

    def propose(
        self, state: ViewState, actions: Array, draw_signs: Callable[[tuple[int, ...]], Array]
    ) -> tuple[ViewState, Array]:
        """Move by `actions`, (devices, gates, columns). The probes are (windows, devices, controls)."""

    def update(self, state: ViewState, rates: Array, shots: Array) -> tuple[ViewState, Array]:
        """Take the probes' rates, (windows, devices, groups). The rewards are (devices, gates)."""


class ViewSettings(NamedTuple):
    """The arguments of `PerGate`, and the kinds of gate that the raw view tells apart."""

    view: str = "dithered"
    max_move: float = MAX_MOVE
    radius: float = RADIUS
    reward: str = "slope"
    probes: int = 1
    kinds: tuple[str, ...] | None = None


class Algebra(NamedTuple):
    """How an array library holds SciPy's matrices, and its conjugate gradients. The default is NumPy's."""

    matrix: Callable[[sparse.csr_array], Matrix] = sparse.csr_array
    fastest: Callable[[sparse.csr_array], Matrix] = sparse.csr_array
    solve: Solver = scipy_solve


def make_view(problem: Problem, settings: ViewSettings, pairs: bool, algebra: Algebra | None = None) -> View:
    """`pairs` says whether it reads them, when it is given them."""
    algebra = algebra or Algebra()
    validation.choice("pairs", pairs, (False, True))
    probes = validation.integer("probes", settings.probes, 1, MAX_PROBES)
    if validation.choice("view", settings.view, ("dithered", "gradient", "raw")) == "raw":
        if settings.radius != RADIUS or settings.reward != "slope":
            raise ValueError("view='raw' does not probe, and has one reward; leave out radius and reward")
        levels = Levels(problem, algebra.fastest, pairs)
        return Raw(problem, levels, settings.max_move, settings.kinds, probes)
    slopes = Slopes(problem, algebra.matrix, algebra.solve)
    pair_slopes = Slopes(problem, algebra.matrix, algebra.solve, pairs=True) if pairs else None
    family = Dithered if settings.view == "dithered" else Gradient
    return family(problem, slopes, pair_slopes, settings.max_move, settings.radius, settings.reward, probes)
