"""Probe some controls until each has shown how it acts, starting small.

Each pair of opposite probes moves a few controls, drawn at random, and one fit tells them apart.
"""

import numpy as np
from scipy import sparse

from ..batch import PRESENT, Windows
from ..controls import Limits
from ..part import Part
from ..wiring import Wiring
from .findings import RESOLVED, Findings
from .fit import Estimate, Fit
from .readouts import Readouts

CROWD = 16  # controls, past which those in doubt are judged together and not one by one

_AIM = 0.02  # the rise that offsets grow until they add. Few strong probes cost less than many weak ones
_STEEPEST = 0.12  # the slope or the lean at which they stop growing too
_PAIRS = 48  # of opposite probes in a round, at most
_FEW = 4  # classes of controls, up to which each is probed so often that its offset may grow faster
_MORE_PATIENCE = 3  # times as much, for a control that has nearly shown enough
_LOAD = 0.5  # the share of the rate that a round may add, as far as is known
_WILD = 0.4  # a rise of a signal past which errors no longer add
_LOPSIDED = 0.2  # the imbalance of a qubit's outcomes from which a lean could pay
_LEAN_SHOTS = 3000  # of a round; with fewer, the rare contexts are too few for an honest error


class Survey(Part):
    """Arrays are (controls,), and offsets are in the lab's units.

    Attributes:
        subjects: the controls of this survey; none if there is no survey now.
        open: those that are still probed.
    """

    _STATE = (
        *("subjects", "open", "_known", "_units", "_offsets", "_feared", "_waited", "_patience"),
        *("_lopsided", "_rises", "_slopes", "_leans"),
    )

    def __init__(self, wiring: Wiring, readouts: Readouts) -> None:
        self._wiring = wiring
        self._readouts = readouts
        misread = wiring.folded(readouts.effects)
        elsewhere = wiring.weights - wiring.weights * (misread > 0)
        self._slope_weights = sparse.csr_array(sparse.hstack([elsewhere, misread]))
        self.end()

    @property
    def reads_outcomes(self) -> bool:
        return bool((self.open & self._lopsided).any())

    def start(self, subjects: np.ndarray, known: np.ndarray, offsets: np.ndarray, patience: float) -> None:
        """A control whose offset has stopped growing gets `patience` shots. A `known` one has a scale."""
        count = len(subjects)
        self.subjects = subjects
        self._lopsided = self._readouts.effects.sum(axis=0) > 0  # until the outcomes say otherwise
        self.open = subjects & (self._lopsided | ~known)
        self._known = known
        self._units = offsets  # of the fits
        self._offsets = offsets
        self._feared = np.full(count, _AIM / 4)  # the rise of each
        self._waited = np.zeros(count)
        self._patience = patience
        self._rises = Fit(count)
        self._slopes = Fit(2 * count)
        self._leans = Fit(count)

    def end(self) -> None:
        none = np.zeros(len(self._wiring.slots), bool)
        self.start(none, none, np.ones(len(none)), 0)

    def drop(self, controls: np.ndarray) -> None:
        self.subjects = self.subjects & ~controls
        self.open = self.open & ~controls

    def ask(self, best: np.ndarray, usual: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """The values of a round, (windows, controls), and the shots of each. `usual` are detectors' rates."""
        subjects = np.flatnonzero(self.open)
        load = self._wiring.prices[subjects] @ self._feared[subjects] / max(usual.mean(), 1e-4)
        classes = int(np.clip(np.ceil(load / _LOAD), 2, _PAIRS // 2))
        classes = min(classes, len(subjects))
        pairs, total = self._size(usual)

        turns = np.zeros((max(int(pairs / classes), 1), classes, len(best)))
        for turn in turns:
            turn[rng.permutation(len(subjects)) % classes, subjects] = 1
        moved = turns.reshape(-1, len(best))
        offsets = moved * self._offsets * rng.choice([-1.0, 1.0], moved.shape)
        return opposite(best, offsets), int(total / (2 * len(offsets)))

    def tell(self, windows: Windows, limits: Limits) -> None:
        """Take a round, or a batch at the best values alone."""
        leans = self._readouts.read(windows) if self.reads_outcomes else None
        if leans:
            self._lopsided = np.abs(leans.imbalance) > _LOPSIDED
            self.open = self.open & (self._lopsided | ~self._known)
        if len(windows.shots) == 2:
            return

        offsets = (windows.applied - windows.applied[PRESENT]) / self._units
        signals = self._wiring.signals(windows.rates)
        shots = pair_shots(windows)
        limit = _WILD + 4 * np.sqrt(self._wiring.noise(signals[PRESENT]) / shots[:, None])
        tame = (even(signals) - signals[PRESENT] < limit).all(axis=1)
        shots = shots * tame

        mean = np.average(even(signals), axis=0, weights=shots)
        squares = even(offsets**2) - np.average(even(offsets**2), axis=0, weights=shots)
        noise = self._wiring.noise(mean)
        self._rises.add(self._wiring.weights, noise, squares, even(signals) - mean, shots)
        self._slopes.add(self._slope_weights, noise, np.tile(odd(offsets), 2), odd(signals), shots)
        if leans and windows.shots.sum() >= _LEAN_SHOTS:
            self._leans.add(
                leans.weights, leans.noise, odd(offsets) * self._lopsided, odd(leans.signals), shots
            )

        moved = odd(offsets) != 0
        wild = moved.any(axis=0) & ~moved[tame].any(axis=0)  # such a control may be the cause
        self._adapt(wild, moved[:-1].mean(axis=0), windows.shots.sum(), limits)

    def findings(self) -> Findings:
        sizes = self._offsets / self._units
        rise = self._rises.at(sizes**2)
        slope, readout_slope = map(Estimate, *np.reshape(self._slopes.at(np.tile(sizes, 2)), (2, 2, -1)))
        readout_rise = np.maximum(rise.mean - rise.error, 0) * self._dilution()
        lean = self._leans.at(sizes)
        return Findings(
            self._offsets,
            rise,
            slope,
            readout_slope,
            readout_rise,
            lean,
            self._lopsided,
            self._readouts.of_data,
        )

    def _adapt(self, wild: np.ndarray, duty: np.ndarray, shots: float, limits: Limits) -> None:
        """Close the controls that have shown enough, and size the others' offsets."""
        found = self.findings()
        shown = found.leaning | (found.judged & (found.resolved | self._known))
        rise = np.maximum(found.rise.mean - found.rise.error, 1e-9)
        steepness = np.maximum.reduce([found.slope.least, found.readout_slope.least, found.lean.least])
        growth = np.minimum(np.sqrt(_AIM / rise), _STEEPEST / np.maximum(steepness, 1e-9))
        fastest = np.where((duty > 0) & (duty < 0.99 / _FEW), 2, 4)
        growth = np.where(wild, 1 / 4, growth.clip(1, fastest))
        offsets = fitting(self._offsets * growth, limits)

        is_still = offsets < 1.25 * self._offsets
        self._waited = self._waited + shots * is_still
        patience = self._patience * np.where(found.promising & (self.open.sum() <= CROWD), _MORE_PATIENCE, 1)
        self.open = self.open & ~shown & (self._waited < patience)
        offsets = np.where(self.open & (wild | ~is_still), offsets, self._offsets)
        feared = (found.rise.mean.clip(0) + found.rise.error) * (offsets / self._offsets) ** 2
        self._feared = np.minimum(feared, _AIM)
        self._offsets = offsets

    def _size(self, usual: np.ndarray) -> tuple[float, int]:
        """The pairs of a round, and all its shots. It is short for as long as some offset grows."""
        problem = self._wiring.problem
        count = min(int(self.open.sum()), _PAIRS)  # so many pairs tell the controls apart
        brief = self._brief_shots(usual)
        if not self._waited[self.open].all():
            total = max(2 * count * brief, problem.latency // 8)
            return min(count, total / (2 * problem.min_shots)), total
        total = max(2 * _PAIRS * brief, problem.latency)
        return np.clip(total / (2 * problem.min_shots), count, min(2 * count, _PAIRS)), total

    def _brief_shots(self, usual: np.ndarray) -> int:
        """So many that two pairs of probes resolve the aim on a typical gate."""
        noise = self._wiring.noise(self._wiring.signals(usual))
        information = np.median((self._wiring.weights.power(2).T @ (1 / noise))[self.open])
        return int(np.clip(RESOLVED**2 / (4 * _AIM**2 * information), 50, 2000))

    def _dilution(self) -> np.ndarray:
        """The chance of a misreading that the fit would take for a unit of error in each control's gate."""
        effects = self._wiring.effects
        overlap = effects.multiply(self._readouts.effects).sum(axis=0)
        return np.divide(effects.power(2).sum(axis=0), overlap, out=np.zeros(len(overlap)), where=overlap > 0)


def fitting(offsets: np.ndarray, limits: Limits) -> np.ndarray:
    """The nearest offsets that the instrument can make, and that the limits allow on both sides."""
    return np.maximum(np.minimum(offsets, np.minimum(limits.step, limits.span / 2)), limits.resolution)


def opposite(best: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Two windows for each row of `offsets`."""
    return best + np.stack([offsets, -offsets], axis=1).reshape(-1, len(best))


def even(windows: np.ndarray) -> np.ndarray:
    """The mean of each pair of windows. The two at the best values are the last pair."""
    return (windows[::2] + windows[1::2]) / 2


def odd(windows: np.ndarray) -> np.ndarray:
    """Half the difference of each pair."""
    return (windows[::2] - windows[1::2]) / 2


def pair_shots(windows: Windows) -> np.ndarray:
    """The shots that each pair's mean is worth."""
    return 2 / even(1 / windows.shots)
