"""What `gate-rnn` and `gate-map` share: they steer idle frequencies alone."""

import warnings
from abc import abstractmethod

import numpy as np

from selfcal_gym import Problem
from selfcal_gym.gates.view import ViewSettings

from .frequency_map import frequency_gates
from .view_policy import ViewPolicy


class IdlePolicy(ViewPolicy):
    """Moves the first control of each gate of the kind `frequency`, and measures one window there."""

    reads_folded_rates = True

    def __init__(self, problem: Problem, seed: int | None, shots: int, max_move: float) -> None:
        super().__init__(problem, seed, shots, ViewSettings("raw", max_move, kinds=()), self._actions)
        self._qubits = frequency_gates(problem)
        if not len(self._qubits):
            warnings.warn(
                f"{type(self).__name__} steers only gates of the kind 'frequency', as on TransmonCalib-v0. "
                "This device has none, so every control stays at 0",
                stacklevel=3,
            )

    @abstractmethod
    def _moves(self, observations: np.ndarray) -> np.ndarray:
        """In units of `max_move`, (qubits,), from each qubit's control, last move and level: (qubits, 3)."""

    def _actions(self, observations: np.ndarray) -> np.ndarray:
        params = self.problem.params_per_gate
        actions = np.zeros((self.problem.num_gates, params))
        actions[self._qubits, 0] = self._moves(observations[self._qubits, ::params])
        return actions
