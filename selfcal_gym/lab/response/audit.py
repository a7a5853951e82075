"""Check the curvatures against what the agent's own probes cost."""

import numpy as np

from ..batch import BACK, Windows
from ..part import Part
from ..wiring import Wiring

_STIFFER, _SOFTER = (1.5, 4.5), (0.6, 0.0)  # the ratios of cost to prediction that each test tells apart
_SURE = 10.0  # log odds
_OPPOSITE = 0.05  # the most that the square of two opposite offsets' sum may be, over that of each


class Audit(Part):
    """For each control, two running tests of its detectors' signals against the rise that is predicted."""

    _STATE = ("_odds",)

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._odds = np.zeros((2, len(wiring.slots)))

    @property
    def contradicted(self) -> np.ndarray:
        """(controls,)."""
        return self._odds.max(axis=0) > _SURE

    def forget(self, controls: np.ndarray) -> None:
        self._odds[:, controls] = 0

    def hear(self, windows: Windows, curvatures: np.ndarray) -> None:
        """Take a calm batch. Only opposite probes count, since slopes cancel between them."""
        offsets = (windows.applied[:BACK] - windows.applied[BACK - 1]) * np.sqrt(curvatures)
        products = offsets @ offsets.T
        squares = products.diagonal()
        is_opposite = squares + squares[:, None] + 2 * products <= _OPPOSITE * squares
        rows = np.flatnonzero(is_opposite.any(axis=0))  # a window at the best values is its own opposite
        shots = windows.shots[rows]

        weights = self._wiring.weights
        signals = self._wiring.signals(windows.rates[rows])
        predicted = offsets[rows] ** 2 @ weights.T
        predicted -= np.average(predicted, axis=0, weights=shots)
        precision = 1 / self._wiring.noise(np.average(signals, axis=0, weights=shots))
        sees = weights > 0
        information = (shots @ predicted**2 * precision) @ sees
        score = (shots @ (predicted * signals) * precision) @ sees

        for odds, (fitting, wrong) in zip(self._odds, (_STIFFER, _SOFTER), strict=True):
            odds[:] = np.maximum(odds + (wrong - fitting) * (score - (wrong + fitting) / 2 * information), 0)
