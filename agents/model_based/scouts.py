"""Choose idle frequencies among defects, where no quadratic holds."""

import numpy as np

from selfcal_gym import Problem
from selfcal_gym.arrays import TINY
from selfcal_gym.gates.levels import Levels

from ..frequency_map import FrequencyMap, frequency_gates
from .batch import Batch

_SCOUTS = 3  # in an update
_LIFETIME = 60  # updates, over which the map fades
_USUAL = 240  # looks, over which a qubit's usual level is averaged
_WIDTH = 0.05  # of a defect
_OPTIMISM = 0.6
_SUREST = 1000  # the most shots that a look counts for, since other gates' errors last
_PEAK = 5.0  # in percent. A level that strays further, either way, is on a peak too high to measure


class Scouts:
    """Each qubit keeps a map, looks where it may be lowest, and moves only to where it has just looked.

    Args:
        reach: the farthest that a scout may go.

    Attributes:
        controls: the numbers of the idle frequencies.
        best: their values.
    """

    def __init__(self, problem: Problem, reach: float) -> None:
        self._problem = problem
        self._reach = reach
        self._gates = frequency_gates(problem)
        self._levels = Levels(problem, pairs=problem.pairs is not None)
        self._map = FrequencyMap(len(self._gates), _USUAL, _WIDTH)
        self.controls = self._gates * problem.params_per_gate
        self.best = np.zeros(len(self._gates))

    def send(self, control: np.ndarray, shots: int) -> np.ndarray:
        """The probes of the next scouts: (scouts, controls)."""
        probes = np.tile(control, (_SCOUTS, 1))
        probes[:, self.controls] = self._map.tour(self.best, _SCOUTS, shots, _OPTIMISM, self._reach)
        return probes

    def learn(
        self, batch: Batch, rates: np.ndarray, pairs: np.ndarray | None, errors: np.ndarray, shots: int
    ) -> None:
        """Take a batch, whose other controls added `errors`, (gates, windows), to the gates."""
        folded = self._problem.fold(rates)
        levels = self._levels(folded if pairs is None else np.hstack([folded, pairs]))
        percent = 100 * (levels / (self._levels.prices + TINY) - errors.T)[:, self._gates]
        frequencies = batch.probes[:, self.controls]

        self._look(frequencies[0], percent[batch.pairs].mean(axis=0), len(batch.pairs) * shots)
        for row in batch.scouts:
            self._look(frequencies[row], percent[row], shots)
        self._map.fade(_LIFETIME)
        self.best = self._map.lowest(frequencies[[0, *batch.scouts]])

    def _look(self, frequencies: np.ndarray, levels: np.ndarray, shots: int) -> None:
        usual = self._map.usual
        if usual.any():
            levels = np.where(np.abs(levels - usual) < _PEAK, levels, usual + _PEAK)
        self._map.look(frequencies, levels, min(shots, _SUREST))
