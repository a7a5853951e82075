"""What a hand-written rule does among defects, which a policy that is trained there has to beat."""

from typing import ClassVar

import numpy as np

from selfcal_gym import Problem, validation

from .base import SHOT_CHOICES, Presets, SearchSpace, tuned
from .idle_policy import IdlePolicy

_FREQUENCIES = np.linspace(-1, 1, 81)

# Levels are in percent, as the raw view gives them, over the qubit's usual one.
_PRIOR = 0.08 + 0.1 * _FREQUENCIES**2  # the level that is expected where it has not looked for long
_SPREAD = 0.16  # the sd about that
_NOISE = 5.4  # the sd of a level from one shot
_OUTLIER = 0.4  # the most that one level counts towards the usual one


class GateMap(IdlePolicy):
    """Each qubit keeps a fading map of its level at every idle frequency, and goes where that may be lowest.

    Nothing is trained. A level that is measured at f corrects the map at x as a Kalman filter would, times
    `1 / (1 + ((x - f) / width)^2)`. It moves no other control, so it needs a transmon chip.

    Args:
        shots: how many to spend on each window.
        memory: the windows over which the map fades to its prior, and the usual level is averaged.
        width: of a defect, in units of the control.
        optimism: the standard deviations by which a level is hoped to be lower than the map has it.
    """

    provenance = (
        "Not trained. Beyond the common search, 45 trials on the family defects at d=3 chose its four inner "
        "constants, on seeds that no ranking uses."
    )
    presets: ClassVar[Presets] = {"tuned": {}, **tuned("gate-map")}
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "memory": [100, 200, 400, 800],
        "width": [0.035, 0.05, 0.07, 0.1],
        "optimism": [0.25, 0.5, 0.75, 1.0],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        memory: float = 400,
        width: float = 0.05,
        optimism: float = 0.5,
    ) -> None:
        super().__init__(problem, seed, shots, max_move=2)
        self._memory = validation.number("memory", memory, 2)
        self._width = validation.number("width", width)
        self._optimism = validation.number("optimism", optimism, 0)
        self._seen = 0
        self._usual = np.zeros(len(self._qubits))
        self._map = _PRIOR * (1 - self._near(np.zeros(len(self._qubits))))  # the chip starts calibrated
        self._variance = np.full(self._map.shape, _SPREAD**2)

    def _moves(self, observations: np.ndarray) -> np.ndarray:
        control, _, level = observations.T
        self._seen += 1
        usual = level if self._seen == 1 else self._usual
        self._usual = usual + np.minimum(level - usual, _OUTLIER) / min(self._seen, self._memory)

        near = self._near(control)
        here = np.arange(len(near)), near.argmax(axis=1)
        gain = self._variance[here] / (self._variance[here] + _NOISE**2 / self.shots)
        self._map += near * (gain * (level - usual - self._map[here]))[:, None]
        self._variance *= 1 - near**2 * gain[:, None]

        self._map += (_PRIOR - self._map) / self._memory
        self._variance += 2 * (_SPREAD**2 - self._variance) / self._memory
        hoped = self._map - self._optimism * np.sqrt(self._variance)
        return (_FREQUENCIES[hoped.argmin(axis=1)] - control) / 2

    def _near(self, control: np.ndarray) -> np.ndarray:
        """(qubits, frequencies)."""
        return 1 / (1 + ((_FREQUENCIES - control[:, None]) / self._width) ** 2)
