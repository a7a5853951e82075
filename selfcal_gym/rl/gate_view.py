"""The gate view of some devices. Training and trained agents both use this code."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from .. import validation
from ..gates.model import LIMIT, MAX_MOVE, RADIUS, GateModel, GateState
from ..gates.slopes import Slopes
from ..problem import Problem


class GateView:
    """Each step moves every gate, then probes `control + radius * s` and `control - radius * s`.

    The signs s are fresh for each control and step. A gate's *slope* is how much worse the first probe
    was for it, over the running root mean square of that. A gate sees and moves each of its P controls
    along that control's last sign, so a policy need not learn that the two directions are alike.

    | observation | |
    |---|---|
    | 1 | the slope |
    | P, P | for each control, running means of slope times sign, over 3 and 10 steps; noise has variance 1 |
    | 1 | the log of how far its detectors' response exceeds shot noise |
    | 1, 1 | how far the slower means exceed noise, in this gate and over the device |
    | 1 | the log of the last radius, over `radius` |

    | action | |
    |---|---|
    | P | the move of each control, in units of `max_move` |
    | 1 | a: the probes' radius is `radius * 2**a` |

    With r = 2**a, the reward is `-(move . next slope times signs) / sqrt(r)`, the measured fall in the gate's
    error, less `0.1 |move|^2`, less `0.1 (r^2 - 1 - 2 ln r)`: a probe's harm, net of what it teaches.
    So a wide probe pays while a gate is far off. A gate that no detector sees is neither probed nor moved.

    That is `reward="slope"`, which trains fast, but whose return does not order policies as regret does. With
    `reward="rate"` each gate pays its share of its detectors' rates over both probes. The mean over gates is
    then the env's own reward, but for detectors that no gate moves.

    Args:
        problem: of each device.
        devices: how many are viewed at once.
        max_move, radius: in units of the control.
        reward: `"slope"` or `"rate"`.
        pairs: whether it reads pairs of detectors too.
    """

    _state: GateState

    def __init__(
        self,
        problem: Problem,
        devices: int = 1,
        *,
        max_move: float = MAX_MOVE,
        radius: float = RADIUS,
        reward: str = "slope",
        pairs: bool = False,
    ) -> None:
        self.problem, self.pairs = problem, validation.choice("pairs", pairs, (False, True))
        self._model = GateModel(problem, Slopes(problem, pairs=pairs), max_move, radius, reward)
        self._plain = GateModel(problem, Slopes(problem), max_move, radius, reward) if pairs else self._model
        self.observation_space = Box(-LIMIT, LIMIT, self._model.shapes[0], np.float32)
        self.action_space = Box(-1, 1, self._model.shapes[1], np.float32)
        self._state = self._model.start(np.zeros((devices, problem.num_controls)))

    @property
    def control(self) -> np.ndarray:
        """The centre of the probes: (devices, controls)."""
        return self._state.control.reshape(-1, self.problem.num_controls).copy()

    def reset(self, devices: np.ndarray, controls: np.ndarray) -> None:
        """Start some devices afresh.

        Args:
            devices: (devices,), a mask of them.
            controls: (devices, controls), where they start.
        """
        self._state = restarted(self._state, self._model.start(controls), devices)

    def observations(self) -> np.ndarray:
        """(devices * gates, 2P + 5)."""
        return self._model.observations(self._state).reshape(-1, *self.observation_space.shape)

    def probes(self, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move the gates, and choose the next two probes.

        Args:
            actions: (devices * gates, P + 1).
            rng: draws the dither's signs.

        Returns:
            (2, devices, controls).
        """
        shape = self._state.control.shape
        signs = 2.0 * rng.integers(2, size=shape, dtype=np.int8) - 1
        self._state, probes = self._model.probes(self._state, actions.reshape(*shape[:2], -1), signs)
        return probes

    def update(self, plus: np.ndarray, minus: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """Take what the two probes measured.

        Args:
            plus, minus: each probe's rates, (devices, detectors). With `pairs`, each row may go on with the
                pair groups' rates, which then enter the slopes.
            shots: (devices,), of each probe.

        Returns:
            The rewards: (devices * gates,).
        """
        model = self._model if plus.shape[1] > self.problem.num_detectors else self._plain
        plus, minus = folded(self.problem, plus), folded(self.problem, minus)
        self._state, rewards = model.update(self._state, plus, minus, shots)
        return rewards.ravel()


def restarted(state: Any, fresh: Any, devices: np.ndarray) -> Any:
    """A view's `state`, with that of `fresh` for the devices in this mask."""
    return type(state)(*(np.where(devices, new.T, old.T).T for new, old in zip(fresh, state, strict=True)))


def folded(problem: Problem, rates: np.ndarray) -> np.ndarray:
    """Rows of rates with the detectors folded, and any pairs after them as they were."""
    size = problem.num_detectors
    return np.hstack([problem.fold(rates[:, :size]), rates[:, size:]])
