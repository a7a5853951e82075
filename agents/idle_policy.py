"""The loop around a policy that steers idle frequencies alone, which `gate-rnn` and `gate-map` share."""

import warnings
from abc import abstractmethod

import numpy as np

from selfcal_gym import Problem
from selfcal_gym.rl import RawView

from .base import PairController


class IdlePolicy(PairController):
    """Moves the first control of each gate of the kind `frequency`, and measures one window there."""

    reads_folded_rates = True

    def __init__(self, problem: Problem, seed: int | None, shots: int, max_move: float) -> None:
        super().__init__(problem, seed, shots)
        self._qubits = np.flatnonzero([kind == "frequency" for kind in problem.gate_kind or ()])
        if len(self._qubits):
            self._view = RawView(problem, max_move=max_move, pairs=problem.pairs is not None, kinds=())
        else:
            warnings.warn(
                f"{type(self).__name__} steers only gates of the kind 'frequency', as on TransmonCalib-v0. "
                "This device has none, so every control stays at 0",
                stacklevel=3,
            )

    @abstractmethod
    def _moves(self, observations: np.ndarray) -> np.ndarray:
        """In units of `max_move`, (qubits,), from each qubit's control, last move and level: (qubits, 3)."""

    def _probes(self) -> np.ndarray:
        return self._control[None]

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        if not len(self._qubits):
            return
        self._view.update(self._with_pairs(rates))
        params = self.problem.params_per_gate
        actions = np.zeros((self.problem.num_gates, params))
        actions[self._qubits, 0] = self._moves(self._view.observations()[self._qubits, ::params])
        self._control = self._view.move(actions)[0]
