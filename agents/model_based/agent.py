"""Choose probes and steps from the belief."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.linalg import helmert

from selfcal_gym import Problem, validation

from ..base import SHOT_CHOICES, Controller, Presets, tuned
from .belief import Belief, Evidence
from .level import LevelWatch
from .motion import DriftSelector
from .scales import PATTERN, STILL, Scales
from .spring import Spring

_WINDOWS = len(PATTERN)  # in an update
_CONTRASTS = helmert(_WINDOWS)
_MIN_RADIUS = 0.003
_REPEAT_NOISE = 1.4  # repeats of a detector share errors, so they scatter more than independent ones
_GAIN = 0.025  # the share of its uncertainty that an update should remove
_TRUST = 0.08  # the variance of an axis's setpoint at which Newton's step is halved
_CAUTION = 6  # shortens it further, for each unit of that variance
_RECOVERED = 0.02  # the share of a jump's variance that is left when the boost fades
_CREEP = 2.5  # the level shows only part of a creep, since its reference follows it


class ModelBased(Controller):
    """Fits a quadratic to every gate at once, takes Newton steps, and probes as widely as it is unsure.

    It measures the device's curvature and drift for itself, so the defaults suit any code.

    Args:
        shots: for each probe while it is learning fast; up to four times as many once it is sure.
        radius: the widest probe along any axis, and the longest step.
        exploration: the variance of the probes, as a share of the setpoint's variance.
        boost: added to `exploration` until a jump is recovered from. More is faster, and adds regret.
    """

    presets: ClassVar[Presets] = tuned("model-based")
    search_space: ClassVar[dict[str, list[Any]]] = {
        "shots": SHOT_CHOICES,
        "radius": [0.12, 0.16, 0.2, 0.3],
        "exploration": [0.25, 0.35, 0.5, 0.7, 1.0],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        radius: float = 0.2,
        exploration: float = 0.5,
        boost: float = 2.0,
    ) -> None:
        super().__init__(problem, seed, shots)
        self._fewest_shots = self.shots
        self._radius = self._checked_radius(radius)
        self._exploration = validation.number("exploration", exploration)
        self._boost = validation.number("boost", boost, 0)
        self._shape = (problem.num_gates, problem.params_per_gate)
        self._merged = _merge_alike(problem)
        self._weights = sparse.csr_array(self._merged.fold(problem.incidence.T).T)
        self._repeats = np.bincount(self._merged.detector_group)
        self._scales: Scales | None = Scales(self._weights)
        self._level, self._drift = LevelWatch(self._weights), DriftSelector(*self._shape)
        self._spring = Spring(*self._shape)
        self._jump = 0.0  # the variance of the last move, if it was sudden
        self._since_move, self._gain = 0, 0.0

    def _probes(self) -> np.ndarray:
        if self._scales is not None:
            return self._control + 0.75 * self._radius * np.outer(PATTERN, self._signs(len(self._control)))
        # For each gate a regular simplex, turned at random and stretched along the axes.
        sizes = (len(_CONTRASTS), self._shape[1])
        frames = np.linalg.qr(self._rng.standard_normal((self._shape[0], max(sizes), min(sizes)))).Q
        frames = frames if sizes[0] >= sizes[1] else frames.mT * np.sqrt(sizes[1] / sizes[0])
        frames *= self._signs(self._shape[0], sizes[0], 1)
        offsets = (np.sqrt(_WINDOWS) * _CONTRASTS.T @ frames * self._radii[:, None]) @ self._axes.vectors
        return self._control + offsets.swapaxes(0, 1).reshape(_WINDOWS, -1)

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        offsets = np.ascontiguousarray(
            (probes - self._control).reshape(_WINDOWS, *self._shape).swapaxes(0, 1)
        )
        values, noise = self._linearize(rates)
        if self._scales is None:
            self._track(offsets, values, noise)
        elif self._scales.add(offsets, values, noise):
            self._start(self._scales)
        else:
            return
        self._step()

    def _start(self, scales: Scales) -> None:
        self._belief = Belief(self._weights, self._shape[1], scales.curvature)
        self._belief.disturb(self._belief.axes(), scales.variance)
        for offsets, values, noise in scales.batches:
            self._belief.observe(offsets, _CONTRASTS, values, noise)
        self._jump = scales.variance if scales.variance > STILL else 0.0
        self._scales = None

    def _linearize(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`-ln(1 - 2 rate)` for each group, (groups, windows), and its variance, (groups,)."""
        samples = self.shots * self._repeats
        folded = self._merged.fold(rates)
        # A detector that fires more often than not mirrors one that does not.
        gap = np.maximum(np.abs(1 - 2 * folded), 1 / np.sqrt(samples + 1))
        mean = (1 - gap.mean(axis=0)) / 2 + 0.5 / (samples * _WINDOWS)
        return -np.log(gap).T, _REPEAT_NOISE * 4 * mean * (1 - mean) / (samples * gap.mean(axis=0) ** 2)

    def _track(self, offsets: np.ndarray, values: np.ndarray, noise: np.ndarray) -> None:
        belief, axes, shots = self._belief, self._axes, _WINDOWS * self.shots
        cost = np.einsum("gwi,gi->gw", (offsets @ axes.vectors.mT) ** 2, axes.curvature) / 2
        expected = cost.mean(axis=1) + self._excess
        move = self._level.check(values - self._weights @ cost, noise, axes, expected, self._gain)
        self._since_move += shots
        if move is not None:  # these windows may straddle it, so they teach nothing more
            belief.disturb(axes, move.variance)
            if not move.sudden:
                self._drift.suspect(_CREEP * move.variance.mean() / self._since_move)
            self._jump = move.variance.mean() if move.sudden else 0.0
            self.shots, self._since_move = self._fewest_shots, 0
            return
        evidence = belief.observe(offsets, _CONTRASTS, values, noise)
        self._predict(evidence, shots)
        # When an update teaches little, longer windows lose nothing and save computing.
        self._gain = float(np.vdot(evidence.prior[0], evidence.information)) / len(self._control)
        factor = np.clip(_GAIN / max(self._gain, 1e-9), 0.7, 1.2)
        self.shots = int(np.clip(factor * self.shots, self._fewest_shots, 4 * self._fewest_shots))

    def _predict(self, evidence: Evidence, shots: int) -> None:
        """Learn how the setpoint drifts, and carry the belief forward by one update."""
        belief, control = self._belief, self._control.reshape(self._shape)
        if self._drift.still:
            self._spring = Spring(*self._shape)
        else:
            belief.shift(self._spring.learn(evidence, shots))
            self._spring.wait(shots, belief.stretch(control))
        position, velocity = self._drift.update(evidence, self._axes, shots, self._spring.stiffness)
        belief.wait(shots, self._spring.stiffness, control)
        belief.disturb(self._axes, position, velocity)

    def _step(self) -> None:
        belief = self._belief
        self._axes = axes = belief.axes()
        gradient, control = axes.along(belief.gradient), axes.along(self._control.reshape(self._shape))
        variance = np.maximum(axes.diagonal(belief.gradient_covariance), 0) / axes.curvature**2
        # Newton's step, held back along unsure axes, where it also leans toward the last calibration.
        lean = variance / _TRUST
        step = -(gradient / axes.curvature + lean * control) / (1 + lean) / (1 + _CAUTION * variance)
        step = np.einsum("gip,gi->gp", axes.vectors, step.clip(-self._radius, self._radius))
        moved = self._in_box(self._control + step.ravel())
        belief.move((moved - self._control).reshape(self._shape))
        self._control = moved

        self._excess = (axes.curvature * np.minimum(variance, 0.25)).sum(axis=1) / 2
        share = self._exploration
        if self._jump and self._drift.still:  # what is learnt early about a still device pays for longest
            left = (2 * self._excess.sum() / axes.curvature.sum() / self._jump / _RECOVERED) ** 4
            share += self._boost * left / (1 + left)
        self._radii = np.sqrt(share * variance).clip(min(_MIN_RADIUS, self._radius), self._radius)


def _merge_alike(problem: Problem) -> Problem:
    """Group all detectors with the same incidence: to the model they are one measurement."""
    fingerprint = problem.incidence @ np.random.default_rng(0).random(problem.num_gates)
    return dataclasses.replace(problem, detector_group=fingerprint.round(10))
