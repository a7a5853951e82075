"""A fading map of each qubit's level at every idle frequency, among defects that wander."""

import numpy as np

from selfcal_gym import Problem

_FREQUENCIES = np.linspace(-1, 1, 81)

# Levels are in percent, as the raw view gives them, over the qubit's usual one.
_PRIOR = 0.08 + 0.1 * _FREQUENCIES**2
_SPREAD = 0.16  # the sd about that
_NOISE = 5.4  # the sd of a level from one shot
_OUTLIER = 0.4  # the most that one level counts towards the usual one

_APART = 0.03  # the least distance between the looks of a tour


def frequency_gates(problem: Problem) -> np.ndarray:
    """The numbers of the gates whose first control is an idle frequency."""
    return np.flatnonzero([kind == "frequency" for kind in problem.gate_kind or ()])


class FrequencyMap:
    """A level that is measured at f corrects the map at x as a Kalman filter would, times a defect's line.

    Args:
        memory: the looks over which the usual level is averaged.
        width: of the line, `1 / (1 + ((x - f) / width)^2)`.

    Attributes:
        usual: (qubits,), the level that the map counts from.
    """

    def __init__(self, qubits: int, memory: float, width: float) -> None:
        self._memory = memory
        self._width = width
        self._seen = 0
        self.usual = np.zeros(qubits)
        self._map = _PRIOR * (1 - self._near(np.zeros(qubits)))  # the chip starts calibrated
        self._variance = np.full(self._map.shape, _SPREAD**2)

    def look(self, frequencies: np.ndarray, levels: np.ndarray, shots: int) -> None:
        """Take each qubit's level at its frequency: (qubits,)."""
        self._seen += 1
        usual = levels if self._seen == 1 else self.usual
        self.usual = usual + np.minimum(levels - usual, _OUTLIER) / min(self._seen, self._memory)

        near = self._near(frequencies)
        here = np.arange(len(near)), near.argmax(axis=1)
        gain = _gain(self._variance[here], shots)
        self._map += near * (gain * (levels - usual - self._map[here]))[:, None]
        self._variance *= 1 - near**2 * gain[:, None]

    def fade(self, lifetime: float) -> None:
        """Forget one part in `lifetime` of what was seen."""
        self._map += (_PRIOR - self._map) / lifetime
        self._variance += 2 * (_SPREAD**2 - self._variance) / lifetime

    def hoped(self, optimism: float) -> np.ndarray:
        """Where each qubit's level is lowest, if it is so many standard deviations lower than the map's."""
        return _FREQUENCIES[(self._map - optimism * np.sqrt(self._variance)).argmin(axis=1)]

    def tour(self, home: np.ndarray, looks: int, shots: int, optimism: float, reach: float) -> np.ndarray:
        """Likewise for some looks of `shots`, each at another place within reach of home: (looks, qubits)."""
        variance = self._variance.copy()
        qubits = np.arange(len(variance))
        distance = np.abs(_FREQUENCIES - home[:, None])
        is_open = (distance > _APART) & (distance <= reach)
        places = []
        for _ in range(looks):
            best = np.where(is_open, self._map - optimism * np.sqrt(variance), np.inf).argmin(axis=1)
            place = np.where(is_open.any(axis=1), _FREQUENCIES[best], home)
            variance *= 1 - self._near(place) ** 2 * _gain(variance[qubits, best], shots)[:, None]
            is_open &= np.abs(_FREQUENCIES - place[:, None]) > _APART
            places.append(place)
        return np.array(places)

    def lowest(self, places: np.ndarray) -> np.ndarray:
        """For each qubit, the one of these frequencies, (any, qubits), at which the map is lowest."""
        qubits = np.arange(len(self._map))
        nearest = np.abs(places[..., None] - _FREQUENCIES).argmin(axis=2)
        return places[self._map[qubits, nearest].argmin(axis=0), qubits]

    def _near(self, frequencies: np.ndarray) -> np.ndarray:
        """(qubits, frequencies)."""
        return 1 / (1 + ((_FREQUENCIES - frequencies[:, None]) / self._width) ** 2)


def _gain(variance: np.ndarray, shots: int) -> np.ndarray:
    return variance / (variance + _NOISE**2 / shots)
