"""Run the trained policy on NumPy alone."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from selfcal_gym import Problem

from ..base import SHOT_CHOICES, Controller, Presets, SearchSpace, tuned
from ..listening import Listener
from . import policy
from .network import SHAPES
from .readings import Gauges
from .sensor import make_sensor
from .weights import SHIPPED, read

if TYPE_CHECKING:
    from .training import Epoch

_LEAST_GAP = 0.01  # of 1 - 2 rate: a saturated detector shows nothing
_BROKEN, _HEALTHY = 0.16, 0.5  # of 1 - 2 rate: one under the first is broken, if most are over the second

# Narrow probes show little, so a policy that has calmed down too soon would stay calm. While its probes cost
# little, a probe budget grows. Once that covers a look, it probes as widely as at first.
_CALM = 0.02  # of the level: probes that cost less are narrow
_ALLOWANCE = 0.012  # of the level, by which the budget grows in an update
_FADING = 0.8  # the factor on that after each look
_LOOK = 8  # updates at the first width


class Learned(Controller):
    """A small recurrent policy that all gates share, and that chooses its own probes.

    Args:
        shots: how many to spend on each probe.
        weights: a file from `selfcal train`; by default the shipped one.
    """

    version = 2
    reads_folded_rates = trained = True
    provenance = (
        "Trained through the simulator's model on surface codes of d=3 and 5, with random drifts and faults: "
        "2,560 gradient steps, 16 minutes on one core. Two shorter trials chose its design, which was "
        "then changed after runs on gates of one parameter, on the Rydberg device and on mock instruments."
    )
    plain_parts = (Listener, policy.State, policy.Plan, policy.History, Gauges)
    presets: ClassVar[Presets] = {**tuned("learned"), "lab": {"shots": 2000}}
    search_space: ClassVar[SearchSpace] = {"shots": SHOT_CHOICES}

    def __init__(
        self, problem: Problem, seed: int | None = None, *, shots: int = 500, weights: str | None = None
    ) -> None:
        super().__init__(problem, seed, shots)
        arrays = read(SHIPPED if weights is None else weights, SHAPES)[0]
        self._weights = {name: value.astype(np.float64) for name, value in arrays.items()}
        self._sensor = make_sensor(problem)
        self._state = policy.start(problem.params_per_gate, problem.num_gates, 1)
        self._unit = (problem.bounds[1] - problem.bounds[0]) / 2
        self._listener = Listener()
        self._savings = 0.0
        self._allowance = _ALLOWANCE
        self._usual: np.ndarray | None = None  # each group's value, as it last was while sound

    @staticmethod
    def train(epochs: int | None, seed: int, checkpoint: Path | None) -> Iterator["Epoch"]:
        """The epochs of `selfcal train`, which finds the agent by its entry point.

        Args:
            epochs: how many; `None` is as for the shipped weights.
            seed: of the first weights and of the episodes.
            checkpoint: a file to go on from.

        Returns:
            An iterator with one item for each epoch, which has its `loss`, `weights` and `checkpoint`.
        """
        from . import training  # it loads JAX

        return training.train(training.EPOCHS if epochs is None else epochs, seed, checkpoint)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_sensor"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._sensor = make_sensor(self.problem)

    def _probes(self) -> np.ndarray:
        if not self._listener.ready:
            return self._control[None]
        self._directions = self._signs(2, *self._state.plan.control.shape)
        a, b = policy.offsets(self._state.plan, self._sensor, self._directions)[..., 0].mT.reshape(2, -1)
        return self._control + self._unit * np.array([a, b, -b, -a])

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        if not self._listener.ready:
            self._listener.hear(rates, self.shots)
            return
        values = self._values(rates)[..., None]
        samples = np.float64(self.shots * self.problem.num_detectors)
        state = policy.update(self._weights, self._state, self._sensor, self._directions, values, samples)
        control = self._in_box(self._unit * state.plan.control)
        self._state = state._replace(plan=state.plan._replace(control=control / self._unit))
        self._control = control[..., 0].T.ravel()
        if policy.probing_cost(self._state, self._sensor).item() < _CALM:
            self._save_for_a_look()

    def _save_for_a_look(self) -> None:
        self._savings += self._allowance
        doubting = policy.doubting(self._state)
        if self._savings > _LOOK * max(policy.probing_cost(doubting, self._sensor).item(), _CALM):
            self._state = doubting
            self._savings = 0.0
            self._allowance = self._allowance * _FADING

    def _values(self, rates: np.ndarray) -> np.ndarray:
        """-ln(1 - 2 rate), (windows, groups). A broken readout would drown the others, so it is held."""
        gaps = np.abs(1 - 2 * self.problem.fold(rates))
        values = -np.log(np.maximum(gaps, _LEAST_GAP))
        if np.median(gaps) > _HEALTHY:
            usual = np.median(values) if self._usual is None else self._usual
            values = np.where(gaps.min(axis=0) < _BROKEN, usual, values)
        self._usual = values.mean(axis=0)
        return values
