"""A filter on where each defect is, which knows its height, its width, its first place and its law."""

import numpy as np
from scipy import linalg

from selfcal_gym.arrays import TINY
from selfcal_gym.transmon.defects import DIFFUSION, JUMP, Defects, Lines

_PLACES = np.linspace(-1, 1, 201)
CONTROLS = np.linspace(-1, 1, 101)
_WALK = np.exp(-(np.subtract.outer(_PLACES, _PLACES) ** 2) / (2 * DIFFUSION**2))  # the moves of one tick
_WALK /= _WALK.sum(axis=1, keepdims=True)


class DefectFilter:
    """Keeps a histogram of each line's place. To one line, the others of its qubit are Gaussian noise.

    Args:
        slack: the least noise that a measured decay is granted, in floors. Other errors last for many
            windows, and the histograms are coarse, so a filter that trusts the shot noise alone goes astray.
    """

    def __init__(self, defects: Defects, tick: float, slack: float, rng: np.random.Generator) -> None:
        self._tick = tick
        self._slack = slack
        self._rng = rng
        self._clock = 0.0
        places, heights, widths = (part.T for part in defects.first)
        frequencies = defects.origin[:, None] + CONTROLS
        self._bare = 1 + frequencies**2 / 2  # (qubits, controls)
        one = Lines(
            _PLACES.reshape(1, 1, 1, 1, -1), heights[None, :, :, None, None], widths[None, :, :, None, None]
        )
        alone = one.decay(frequencies[:, None, :, None])
        # (qubits, lines, controls, places)
        self._peaks = (alone - self._bare[:, None, :, None]).astype(np.float32)
        self._squares = self._peaks**2
        self._chances = np.maximum(1 - np.abs(places[..., None] - _PLACES) / (_PLACES[1] - _PLACES[0]), 0)
        self._qubits = np.arange(len(places))
        self.advance(0)

    def choose(self, draws: int) -> np.ndarray:
        """Each qubit's best of `CONTROLS`, by number, over so many draws of the places. Few draws explore."""
        counts = self._rng.multinomial(draws, self._chances).astype(np.float32)
        return (self._bare + (self._peaks @ counts[..., None]).sum(axis=1)[..., 0] / draws).argmin(axis=1)

    def decay(self, chosen: np.ndarray) -> np.ndarray:
        """The expected one: (qubits,)."""
        return self._bare[self._qubits, chosen] + self._means[self._qubits, :, chosen].sum(axis=1)

    def advance(self, clock: float) -> None:
        """Let time pass."""
        ticks = int(clock // self._tick - self._clock // self._tick)
        self._clock = clock
        moved = self._chances @ np.linalg.matrix_power(_WALK, ticks) if ticks else self._chances
        stays = (1 - JUMP) ** ticks
        self._chances = stays * moved + (1 - stays) / len(_PLACES)
        chances = self._chances.astype(np.float32)[..., None]
        self._means = (self._peaks @ chances)[..., 0]  # (qubits, lines, controls)
        self._variances = np.maximum((self._squares @ chances)[..., 0] - self._means**2, 0)

    def observe(
        self, chosen: np.ndarray, weights: np.ndarray, surprise: np.ndarray, noise: np.ndarray
    ) -> None:
        """Signals that rise by `weights`, (signals, qubits), with each decay were `surprise` too high."""
        means, variances, peaks = (
            part[self._qubits, :, chosen] for part in (self._means, self._variances, self._peaks)
        )
        variance = variances.sum(axis=1)
        solved = linalg.solve(noise + (weights * variance) @ weights.T, weights, assume_a="pos")
        precision = (weights * solved).sum(axis=0)
        rise = surprise @ solved / precision
        scatter = 1 / precision + self._slack**2  # with the qubit's own variance in it
        misses = (rise[:, None] + means)[..., None] - peaks
        fit = -(misses**2) / (2 * (scatter[:, None] - variances))[..., None]
        self._chances = self._chances * np.exp(fit - fit.max(axis=2, keepdims=True)) + TINY
        self._chances /= self._chances.sum(axis=2, keepdims=True)
