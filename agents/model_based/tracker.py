"""Follow the setpoint: the belief, the models of its drift, and the target that they propose."""

import numpy as np

from selfcal_gym import Problem

from .belief import DRIFT_BIAS, STILL_BIAS, Belief, Sensor, to_controls
from .motion import DriftSelector
from .probes import CONTRASTS
from .readings import SMOOTHING, Reader, Reading
from .spring import Spring

# Variances of the setpoint, in units of the square of half the box.
_LEAN = 0.08  # at which Newton's step leans halfway toward the last calibration
_CAUTION = 0.17  # at which it is halved besides
_LOST = 0.25  # the most that counts

_JUMP = 5  # a sudden move of this many times the believed variance is a jump, and a smaller one is drift
_RECOVERED = 0.02  # the share of a jump's variance that is left when the boost fades
# How long things are remembered, in units of the time that the filter takes to renew what it knows.
_MODEL_MEMORY, _VELOCITY_MEMORY = 2.0, 10.0
_DISCOUNT = 0.8  # on a measured move, which the belief's stiff curvatures would overstate


class Tracker:
    """Time is counted in measured shots and every rate is learnt, so latency needs no term of its own.

    Args:
        curvature: the mean diagonal entry of H.
        noise: (groups,), the variance of a value from one shot.
        radius: the longest step along an axis.

    Attributes:
        target: (gates, P), the best guess at the setpoint. The belief is expanded about it.
        unit: (gates,), the error that a move of unit variance adds.
        excess: (gates,), the error that the belief expects at the target, over the setpoint's.
        gain: the share of its uncertainty that the last update removed.
        jumps: how many the whole device has made.
    """

    def __init__(
        self,
        reader: Reader,
        problem: Problem,
        curvature: float,
        noise: np.ndarray,
        radius: float,
    ) -> None:
        self._reader, self._bounds, self._radius = reader, problem.bounds, radius
        self._box = ((problem.bounds[1] - problem.bounds[0]) / 2) ** 2
        self.belief = belief = Belief(reader.weights, problem.params_per_gate, curvature)
        self.target, self.gain = np.zeros((problem.num_gates, problem.params_per_gate)), 0.0
        self._drift = DriftSelector(*belief.blocks, self.information(noise), self._box)
        self._spring = Spring(*belief.blocks)
        self._jump = 0.0  # the variance of the last move, if it was a jump
        self._since_move = self.jumps = 0
        self._refresh()

    def information(self, noise: np.ndarray) -> float:
        """On a typical setpoint, from a probe of unit length whose values have variance `noise`."""
        return self.belief.scale**2 * float(((1 / noise) @ self._reader.squared).mean())

    def price(self, squares: np.ndarray) -> float:
        """The rise of the level from these squared offsets along the axes, (gates, P) or (gates, 1)."""
        return float(self._reader.prices @ (self.axes.curvature * squares).sum(axis=1)) / 2

    def explained_by(self, level: float) -> float:
        """The variance of a move of all gates that would add `level`."""
        return level / float(self._reader.prices @ self.unit)

    def curvature(self, gates: np.ndarray) -> float:
        """The mean diagonal entry of H over these gates."""
        return 2 * float(self.unit[gates].mean()) / self.target.shape[1]

    def unsure(self, gates: np.ndarray | slice = slice(None)) -> float:
        """The variance of the setpoint of these gates, with each axis weighted by its curvature."""
        return float(2 * self.excess[gates].sum() / self.axes.curvature[gates].sum())

    def wish(self, exploration: float, boost: float) -> np.ndarray:
        """The variance that the probes should have along each axis: (gates, P)."""
        curvature, wish = self.axes.curvature, exploration * self._variance
        if self._drift.smooth:
            return wish
        if not self._drift.still:  # a flat axis's curvature is mostly a guess, and probes there seldom pay
            return wish * np.sqrt(curvature / curvature.mean(axis=1, keepdims=True))
        # What is learnt early about a still device pays for longest.
        left = (self.unsure() / self._jump / _RECOVERED) ** 4 if self._jump else 0
        return wish + boost * left / (1 + left) * self._variance

    def moved(self, gates: np.ndarray, variance: float, sudden: bool) -> None:
        """The setpoint of `gates`, a mask, has moved by `variance` more than the belief allows for."""
        jumped = gates.all() and sudden and variance > _JUMP * self.unsure()
        spread, size = variance, self.explained_by(self.price(self.axes.along(self.target) ** 2))
        if jumped and size:
            # A setpoint is not expected to stray further by jumping, so a large jump forgets the old one.
            lost = min(variance / (2 * size), 1)
            pull = lost * self.belief.stretch(self.target)
            self.belief.shift(np.array([pull, -lost * self.belief.velocity]))
            spread -= lost**2 * size
        self.belief.disturb(self.axes, gates * min(spread * _DISCOUNT, self._box))
        self.jumps += bool(jumped)
        if gates.all():
            if not jumped and self._since_move:
                self._drift.suspect(variance / self._since_move)
            self._jump, self._since_move = variance * jumped, 0

    def learn(
        self, offsets: np.ndarray, reading: Reading, shots: int, level: float, sensor: Sensor | None = None
    ) -> float:
        """Learn from an update that took `shots` shots at `level`, and return `Evidence.misfit`."""
        belief = self.belief
        evidence = belief.observe(offsets, CONTRASTS, *reading, sensor)
        self.gain = float(np.vdot(evidence.prior[0], evidence.information)) / self.target.size
        self._since_move += shots
        memory, fade = np.exp(-self.gain / _MODEL_MEMORY), np.exp(-self.gain / _VELOCITY_MEMORY)
        if self._drift.still:
            self._spring = Spring(*belief.blocks)
        else:
            belief.shift(self._spring.learn(evidence, shots, fade))
            self._spring.wait(shots, belief.stretch(self.target).reshape(belief.blocks), fade)
        belief.bias += 2 * SMOOTHING * ((STILL_BIAS if self._drift.still else DRIFT_BIAS) - belief.bias)
        stiffness = self._spring.stiffness
        position, velocity = self._drift.update(
            evidence, self.axes, belief.velocity.reshape(belief.blocks), shots, stiffness, memory, fade
        )
        belief.wait(shots, stiffness, self.target, fade)
        # However little is measured, the setpoint is no further off than the whole level allows.
        most, unsure = self.explained_by(level), self.unsure()
        if unsure <= most:
            belief.disturb(self.axes, min(position, most - unsure), velocity)
        else:
            belief.shrink(1, np.sqrt(max(most / unsure, 0.5)))
        return evidence.misfit

    def step(self, kept: float) -> np.ndarray:
        """Keep this share of the target, take Newton's step, held back along unsure axes, and return it."""
        if kept < 1:
            self.target = kept * self.target
            self.belief.shrink(kept, 1)
        self._refresh()
        axes = self.axes
        lean, caution = (self._variance / (limit * self._box) for limit in (_LEAN, _CAUTION))
        pull = axes.along(self.belief.gradient) / axes.curvature + lean * axes.along(self.target)
        step = (-pull / (1 + lean) / (1 + caution)).clip(-self._radius, self._radius)
        moved = (self.target + to_controls(axes.vectors, step[:, None])[:, 0]).clip(*self._bounds)
        step, self.target = moved - self.target, moved
        self.belief.move(step)
        return step

    def _refresh(self) -> None:
        self.axes = axes = self.belief.axes()
        self._variance = np.maximum(axes.diagonal(self.belief.gradient_covariance), 0) / axes.curvature**2
        self.excess = (axes.curvature * np.minimum(self._variance, _LOST * self._box)).sum(axis=1) / 2
        # The belief's curvatures err on the stiff side, which is safe for steps and wrong for sizes.
        self.unit = axes.curvature.sum(axis=1) / 2 * self.belief.scale / axes.curvature.mean()
