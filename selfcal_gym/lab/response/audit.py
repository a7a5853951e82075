"""Check the curvatures against what the agent's own probes cost."""

import numpy as np

from ..batch import BACK, Windows
from ..part import Part
from ..wiring import Wiring

_WRONG = 2.5  # the factor by which a cost must differ from its prediction
_SIGMAS = 5.0
_SUREST = 0.05  # the least standard error of their ratio; older evidence fades
_OPPOSITE = 0.05  # the most that the square of two opposite offsets' sum may be, over that of each


class Audit(Part):
    """For each control, a regression of its detectors' signals on the rise that the curvatures predict."""

    _STATE = ("_ratio", "_information")

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._ratio = np.ones(len(wiring.slots))
        self._information = np.zeros(len(wiring.slots))

    @property
    def contradicted(self) -> np.ndarray:
        """(controls,)."""
        beyond = np.maximum(self._ratio - _WRONG, 1 / _WRONG - self._ratio)
        return beyond * np.sqrt(self._information) > _SIGMAS

    def forget(self, controls: np.ndarray) -> None:
        self._information = self._information * ~controls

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

        self._information = np.minimum(self._information, _SUREST**-2) + information
        self._ratio = self._ratio + (score - self._ratio * information) / np.maximum(
            self._information, 1e-300
        )
