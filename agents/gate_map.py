"""What a hand-written rule does among defects, which a policy that is trained there has to beat."""

from typing import ClassVar

import numpy as np

from selfcal_gym import Problem, validation

from .base import SHOT_CHOICES, Presets, SearchSpace, tuned
from .frequency_map import FrequencyMap
from .idle_policy import IdlePolicy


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
        self._map = FrequencyMap(len(self._qubits), self._memory, validation.number("width", width))
        self._optimism = validation.number("optimism", optimism, 0)

    def _moves(self, observations: np.ndarray) -> np.ndarray:
        control, _, level = observations.T
        self._map.look(control, level, self.shots)
        self._map.fade(self._memory)
        return (self._map.hoped(self._optimism) - control) / 2
