"""The first windows: listen at control 0, then measure the curvature and how far the device has drifted."""

from typing import NamedTuple

import numpy as np

from ..listening import Listener
from .account import MOST_DEBT
from .readings import Reader, Reading
from .survey import PATTERN, Survey, short_window


class Scales(NamedTuple):
    survey: Survey  # that measured them
    level: float
    curvature: float  # the mean diagonal entry of H
    variance: float  # of the setpoint about control 0
    moved: bool  # whether the gradients confirm that variance


class Opening:
    """Needs no model, and costs the same however long the agent's usual windows are.

    Attributes:
        survey: the one to probe for; None while it listens.
    """

    def __init__(self, reader: Reader, params: int, radius: float, shots: int) -> None:
        self._reader, self._params, self._radius, self._shots = reader, params, radius, shots
        self._listener, self._cost = Listener(), 0.0
        self.survey: Survey | None = None

    def listen(self, rates: np.ndarray, reading: Reading) -> None:
        self._listener.hear(rates, self._shots)
        if self._listener.ready:
            shots = short_window(self._reader.level(reading.values).mean(), self._shots)
            self.survey = Survey(self._reader, np.ones(len(self._reader.prices), bool), self._radius, shots)

    def add(self, survey: Survey, offsets: np.ndarray, reading: Reading) -> Scales | None:
        """Take a batch of the survey, and return the scales once they are known."""
        survey.add(offsets, reading)
        levels = np.array([self._reader.level(values) for _, (values, _) in survey.batches])
        level = float(np.median(levels[:, PATTERN == 0]))
        self._cost += survey.shots * (levels[-1] - levels[-1, PATTERN == 0].mean()).sum()
        survey.last &= not survey.resolved  # probes that show in the level are limited by their cost instead
        survey.last |= self._cost > MOST_DEBT * self._shots * levels[:, PATTERN == 0].mean()
        curvature = survey.curvature()
        if curvature is not None:
            # Drift cannot account for more than the whole level.
            most = level / (self._reader.prices.sum() * self._params * curvature / 2)
            if verdict := survey.verdict(curvature, 0, most):
                return Scales(survey, level, curvature, min(verdict[1], most), verdict[0])
        survey.shots = min(
            2 * survey.shots, self._shots
        )  # many weak looks would refute a real move by chance
        return None
