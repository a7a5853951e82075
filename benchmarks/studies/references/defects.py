"""A filter on where each defect is, which knows its height, its width, its first place and its law."""

import numpy as np
from scipy import linalg

from selfcal_gym.transmon.defects import DIFFUSION, JUMP, Defects, Lines

_PLACES = np.linspace(-1, 1, 201)
_CONTROLS = np.linspace(-1, 1, 101)
_WALK = np.exp(-(np.subtract.outer(_PLACES, _PLACES) ** 2) / (2 * DIFFUSION**2))  # the moves of one tick
_WALK /= _WALK.sum(axis=1, keepdims=True)


class DefectFilter:
    """Keeps a histogram of each line's place. To one line, the others of its qubit are Gaussian noise.

    Args:
        optimism: the standard deviations by which a frequency's decay is hoped to be lower than expected.
    """

    def __init__(self, defects: Defects, tick: float, optimism: float) -> None:
        self._tick, self._optimism, self._clock = tick, optimism, 0.0
        places, heights, widths = (part.T for part in defects.first)
        frequencies = defects.origin[:, None] + _CONTROLS
        self._bare = 1 + frequencies**2 / 2  # (qubits, controls)
        one = Lines(
            _PLACES.reshape(1, 1, 1, 1, -1), heights[None, :, :, None, None], widths[None, :, :, None, None]
        )
        alone = one.decay(frequencies[:, None, :, None])
        self._peaks = (alone - self._bare[:, None, :, None]).astype(
            np.float32
        )  # (qubits, lines, controls, places)
        self._squares = self._peaks**2
        self._chances = np.maximum(1 - np.abs(places[..., None] - _PLACES) / (_PLACES[1] - _PLACES[0]), 0)
        self._qubits, self._chosen = np.arange(len(places)), np.full(len(places), len(_CONTROLS) // 2)
        self.advance(0)

    @property
    def control(self) -> np.ndarray:
        """(qubits,)."""
        return _CONTROLS[self._chosen]

    @property
    def decay(self) -> tuple[np.ndarray, np.ndarray]:
        """Its mean and its variance at `control`: (qubits,) each."""
        return self._bare[self._qubits, self._chosen] + self._means.sum(axis=1), self._variances.sum(axis=1)

    def advance(self, clock: float) -> None:
        """Let time pass, and choose the frequencies."""
        ticks, self._clock = (clock - self._clock) / self._tick, clock
        # A short time is a chance of one tick's move, since the histogram cannot show a smaller one.
        walk = np.linalg.matrix_power(_WALK, max(round(ticks), 1))
        moved = self._chances + min(ticks, 1) * (self._chances @ walk - self._chances)
        stays = (1 - JUMP) ** ticks
        self._chances = stays * moved + (1 - stays) / len(_PLACES)
        chances = self._chances.astype(np.float32)[..., None]
        means = (self._peaks @ chances)[..., 0]
        variances = np.maximum((self._squares @ chances)[..., 0] - means**2, 0)
        hoped = self._bare + means.sum(axis=1) - self._optimism * np.sqrt(variances.sum(axis=1))
        self._chosen = hoped.argmin(axis=1)
        self._means, self._variances = (part[self._qubits, :, self._chosen] for part in (means, variances))

    def observe(self, weights: np.ndarray, surprise: np.ndarray, noise: np.ndarray) -> None:
        """Signals that rise by `weights`, (signals, qubits), with each decay were `surprise` too high."""
        variance = self.decay[1]
        solved = linalg.solve(noise + (weights * variance) @ weights.T, weights, assume_a="pos")
        precision = (weights * solved).sum(axis=0)
        rise, scatter = surprise @ solved / precision, 1 / precision  # with the qubit's own variance in it
        peaks = self._peaks[self._qubits, :, self._chosen]
        misses = (rise[:, None] + self._means)[..., None] - peaks
        fit = -(misses**2) / (2 * (scatter[:, None] - self._variances))[..., None]
        self._chances = self._chances * np.exp(fit - fit.max(axis=2, keepdims=True)) + 1e-300
        self._chances /= self._chances.sum(axis=2, keepdims=True)
