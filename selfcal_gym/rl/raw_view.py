"""The raw view of some devices. Training and trained agents both use this code."""

from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Box

from .. import validation
from ..gates.levels import Levels
from ..gates.model import MAX_MOVE
from ..gates.raw import MAX_LEVEL, RawModel
from ..problem import Problem
from .gate_view import folded, restarted


class RawView:
    """Each step moves every gate and measures one window there. The policy must probe for itself.

    | observation | |
    |---|---|
    | K | 1 for the gate's kind among `kinds`, and 0 for the others |
    | P | its controls |
    | P | its last move, in units of `max_move` |
    | 1 | its level, in percent: the error of this gate that would explain all of it |

    The action is the move of each of its P controls, in units of `max_move`.

    A gate's *level* is the part of the mean rate that it can move, and its reward is minus that. So a change
    in its own controls changes its expected reward by as much as the env's, but for crosstalk.

    Args:
        problem: whose gates it shows.
        devices: how many it follows at once.
        max_move: the most that one step moves a control.
        pairs: whether levels use pairs, which take most of the other gates' errors out of them.
        kinds: by default those of `problem.gate_kind`, or one for all where gates have no kinds.
    """

    def __init__(
        self,
        problem: Problem,
        devices: int = 1,
        *,
        max_move: float = MAX_MOVE,
        pairs: bool = False,
        kinds: Sequence[str] | None = None,
    ) -> None:
        self.problem, self.pairs = problem, validation.choice("pairs", pairs, (False, True))
        self._model = model = RawModel(problem, Levels(problem, pairs=pairs), max_move, kinds)
        self.kinds, params = model.kinds, problem.params_per_gate
        ends = [(0, 1)] * len(self.kinds) + [problem.bounds] * params + [(-1, 1)] * params
        self.observation_space = Box(*np.array([*ends, (-MAX_LEVEL, MAX_LEVEL)], np.float32).T)
        self.action_space = Box(-1, 1, model.shapes[1], np.float32)
        silence = folded(problem, np.zeros((devices, problem.num_detectors)))
        self._state = model.start(np.zeros((devices, problem.num_controls)), silence)

    @property
    def control(self) -> np.ndarray:
        """(devices, controls)."""
        return self._state.control.reshape(-1, self.problem.num_controls).copy()

    def reset(self, devices: np.ndarray, controls: np.ndarray, rates: np.ndarray) -> None:
        """Start some devices afresh.

        Args:
            devices: (devices,), a mask of them.
            controls, rates: (devices, controls) and (devices, detectors): where they start, and what was
                measured there.
        """
        fresh = self._model.start(controls, folded(self.problem, rates))
        self._state = restarted(self._state, fresh, devices)

    def observations(self) -> np.ndarray:
        """(devices * gates, K + 2P + 1)."""
        return self._model.observations(self._state).reshape(-1, *self._model.shapes[0])

    def move(self, actions: np.ndarray) -> np.ndarray:
        """Move the gates.

        Args:
            actions: (devices * gates, P), in units of `max_move`.

        Returns:
            The new controls: (devices, controls).
        """
        self._state = self._model.moved(self._state, actions.reshape(self._state.control.shape))
        return self.control

    def update(self, rates: np.ndarray) -> np.ndarray:
        """Take what was measured at those controls.

        Args:
            rates: (devices, detectors). With `pairs`, each row may go on with the pair groups' rates.

        Returns:
            The rewards: (devices * gates,).
        """
        self._state, rewards = self._model.update(self._state, folded(self.problem, rates))
        return rewards.ravel()
