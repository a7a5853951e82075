"""ADEPT, the calibration during error detection of Kelly et al., arXiv:1603.03082."""

from typing import ClassVar

import numpy as np
from scipy import sparse

from selfcal_gym import Problem, validation

from .base import SHOT_CHOICES, Controller, Presets, SearchSpace, tuned
from .locality import Mask, colour_gates

_MAX_ENTRIES = 2**27  # probes times controls, in a batch
_LOPSIDED = 4.0  # a probe this many times nearer than its partner says too little about the curvature


class Adept(Controller):
    """Gates that share no detector form a group, and are stepped in parallel, one parameter at a time.

    A gate's signal y is the rate of its own detectors, weighted by the incidence. Three probes, at the
    control and at offsets a and b from it, give the parabola `y(0) + slope * x + curvature * x^2`. Then

        step = -gain * slope / (2 * (curvature + damping * typical curvature)),  at most `radius`.

    With `gain=1, damping=0, memory=1` that is the vertex; a parabola with no minimum gives no step.
    Gates that no detector sees stay at zero.

    Args:
        shots: how many to spend on each probe.
        radius: in units of the control; a = radius and b = -radius, where the box has room.
        gain: the share of the way to the vertex that is taken.
        damping: keeps a flat or badly measured parabola from throwing its control far. The typical
            curvature is the mean for that parameter over the gates.
        memory: visits over which a control's curvature is averaged. Drift moves the vertex, not the shape.
        groups: the most groups in one batch. They are probed in turn, and share the probe at the control.
    """

    reads_folded_rates = True  # detectors that repeat each other have the same incidence
    presets: ClassVar[Presets] = tuned("adept")
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "radius": [0.2, 0.3, 0.45, 0.7],
        "gain": [0.25, 0.35, 0.5, 0.7, 1.0, 1.4],
        "damping": [0.5, 1.0, 2.0],
        "groups": [4, 12, 32, 128],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        radius: float = 0.45,
        gain: float = 1.4,
        damping: float = 2.0,
        memory: int = 20,
        groups: int = 12,
    ) -> None:
        super().__init__(problem, seed, shots)
        self._radius = self._checked_width("radius", validation.number("radius", radius))
        self._gain = validation.number("gain", gain, 0, 2)
        self._damping = validation.number("damping", damping, 0)
        self._memory = validation.integer("memory", memory)
        groups = min(validation.integer("groups", groups), _MAX_ENTRIES // (2 * problem.num_controls))

        seen = np.flatnonzero(Mask(problem).seen)
        colours = np.unique(colour_gates(problem)[seen], return_inverse=True)[1]
        count = colours.max() + 1
        # A batch is its gates, and the place of each one's group in it.
        self._batches = []
        for part in np.array_split(np.arange(count), -(-count // groups)):
            inside = (colours >= part[0]) & (colours <= part[-1])
            self._batches.append((seen[inside], colours[inside] - part[0]))
        # Least squares for a gate's error, so that the curvatures of different gates compare.
        norms = problem.incidence.power(2).sum(axis=0)
        self._weights = sparse.csr_array(problem.incidence.T / np.where(norms > 0, norms, 1)[:, None])
        self._curvature = np.zeros((problem.params_per_gate, problem.num_gates))
        self._visits = np.zeros_like(self._curvature)
        self._turn = 0

    def _batch(self) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
        """This turn's parameter and gates, their controls, and the row of each one's first probe."""
        cycle, batch = divmod(self._turn, len(self._batches))
        parameter = cycle % self.problem.params_per_gate
        gates, places = self._batches[batch]
        return parameter, gates, gates * self.problem.params_per_gate + parameter, 1 + 2 * places

    def _probes(self) -> np.ndarray:
        _, _, controls, rows = self._batch()
        here = self._control[controls]
        # A random side goes first, so that a trend in the rates pushes no control one way.
        reach = self._radius * self._signs(len(here))
        a = self._in_box(here + reach) - here
        b = self._in_box(here - reach) - here
        # Against a wall of the box, both probes go to the open side.
        a, b = (
            np.where(_LOPSIDED * abs(own) < abs(other), other / 2, own) for own, other in ((a, b), (b, a))
        )
        probes = np.tile(self._control, (rows.max() + 2, 1))
        probes[rows, controls] += a
        probes[rows + 1, controls] += b
        return probes

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        parameter, gates, controls, rows = self._batch()
        here = self._control[controls]
        signal = self._weights @ rates.T
        a, b = (probes[row, controls] - here for row in (rows, rows + 1))
        y_a, y_b = (signal[gates, row] - signal[gates, 0] for row in (rows, rows + 1))

        curvatures = self._curvature[parameter]
        visits = self._visits[parameter]
        visits[gates] += 1
        measured = (y_a / a - y_b / b) / (a - b)
        curvatures[gates] += (measured - curvatures[gates]) / np.minimum(visits[gates], self._memory)
        curvature = curvatures[gates].clip(0)
        slope = (y_a - y_b) / (a - b) - curvature * (a + b)

        stiffness = 2 * (curvature + self._damping * curvatures[visits > 0].clip(0).mean())
        step = np.divide(-self._gain * slope, stiffness, where=stiffness > 0, out=np.zeros_like(slope))
        self._control[controls] = self._in_box(here + step.clip(-self._radius, self._radius))
        self._turn += 1
