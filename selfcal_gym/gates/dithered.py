"""The gate view and the gradient view, which probe for their policy. `rl.GateView` describes them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import validation
from ..arrays import Array
from ..problem import Problem
from .padding import Layout
from .slopes import Slopes

LAYOUT = Layout(head=1, tail=4, extra_actions=1)

_LIMIT = 5  # of every observation
_MEMORIES = np.array([3, 10])[:, None, None]  # of the slope's two running means, in steps
_SCALE_MEMORY = 20  # steps over which the slope's size is averaged
# Without a price on moves, a noisy slope is best followed at full speed, and the control never settles.
_MOVE_PRICE = 0.1
_RADIUS_PRICE = 0.1


class DitheredState(NamedTuple):
    """The first axis is the device. Shapes go on with (gates, P), or where noted."""

    control: Array
    move: Array  # the last, in units of `max_move`
    signs: Array  # (probes, gates, P), of the last opposite pairs
    slopes: Array  # (probes, gates, 1), along those
    means: Array  # (2, gates, P)
    square: Array  # (gates, 1), as are the rest: the running mean square of its share
    power: Array  # and of its detectors' response
    log_width: Array  # of the last probe, over `radius`
    steps: Array


class Dithered:
    """A `View`. It takes `pair_slopes` for rates that go on with pairs."""

    reads_reset = False
    layout = LAYOUT

    def __init__(
        self,
        problem: Problem,
        slopes: Slopes,
        pair_slopes: Slopes | None,
        max_move: float,
        radius: float,
        reward: str,
        probes: int,
    ) -> None:
        self.problem = problem
        self.windows = 2 * probes
        self._probes = probes
        self._slopes = slopes
        self._pair_slopes = pair_slopes
        self._seen = slopes.seen[:, None]
        self._groups = problem.detector_group.max() + 1
        self._reward = validation.choice("reward", reward, ("slope", "rate"))
        self._max_move = validation.number("max_move", max_move)
        self._radius = validation.number("radius", radius)
        self.high = np.full(self.layout.observation_size(problem.params_per_gate), _LIMIT, np.float32)
        self.low = -self.high

    def start(self, control: Array, rates: Array | None = None) -> DitheredState:
        xp = control.__array_namespace__()
        control = control.reshape(len(control), self.problem.num_gates, -1)
        by_control = xp.zeros_like(control)
        by_gate = by_control[..., :1]
        return DitheredState(
            control=control,
            move=by_control,
            signs=xp.stack([by_control] * self._probes, 1),
            slopes=xp.stack([by_gate] * self._probes, 1),
            means=xp.stack([by_control] * len(_MEMORIES), 1),
            square=by_gate,
            power=by_gate,
            log_width=by_gate,
            steps=by_gate,
        )

    def observations(self, state: DitheredState) -> Array:
        xp = state.means.__array_namespace__()
        means = state.means * np.sqrt(2 * _MEMORIES - 1)  # so that noise has variance 1
        own = (means[:, 1] ** 2).mean(axis=2, keepdims=True)
        overall = xp.broadcast_to(own.sum(axis=1, keepdims=True) / self._seen.sum(), own.shape)
        tail = [xp.log(xp.maximum(state.power, 1)), own - 1, 2 * (overall - 1), state.log_width]
        rows = xp.concatenate([*self._first_columns(state, means), *tail], axis=2)
        return rows.astype(np.float32).clip(-_LIMIT, _LIMIT)

    def propose(
        self, state: DitheredState, actions: Array, draw_signs: Callable[[tuple[int, ...]], Array]
    ) -> tuple[DitheredState, Array]:
        xp = state.control.__array_namespace__()
        actions = actions.clip(-1, 1)
        move = actions[..., :-1] * self._directions(state)
        control = (state.control + self._max_move * move).clip(*self.problem.bounds)

        log_width = np.log(2) * actions[..., -1:]
        signs = draw_signs(state.signs.shape) * self._seen
        offsets = self._radius * xp.exp(log_width) * signs.swapaxes(0, 1)
        probes = xp.stack([control + offsets, control - offsets], 1).clip(*self.problem.bounds)
        state = state._replace(control=control, move=move, signs=signs, log_width=log_width)
        return state, probes.reshape(self.windows, len(control), -1)

    def update(self, state: DitheredState, rates: Array, shots: Array) -> tuple[DitheredState, Array]:
        xp = state.control.__array_namespace__()
        devices = len(state.control)
        plus = xp.concatenate(rates[::2])  # the pairs of all devices are solved for at once
        minus = xp.concatenate(rates[1::2])
        has_pairs = plus.shape[1] > self._groups
        estimate = self._pair_slopes if has_pairs and self._pair_slopes else self._slopes
        found = estimate(plus, minus, np.resize(shots, len(plus)) if np.ndim(shots) else shots)
        shares, responses = (part.reshape(self._probes, devices, -1, 1) for part in found)

        steps = state.steps + 1
        memory = xp.minimum(steps, _SCALE_MEMORY)
        square = state.square + ((shares**2).mean(axis=0) - state.square) / memory
        power = state.power + ((responses**2).mean(axis=0) - state.power) / memory
        slopes = shares / xp.sqrt(xp.maximum(square, 1e-24))
        state = state._replace(slopes=slopes.swapaxes(0, 1), square=square, power=power, steps=steps)
        gradient = self._gradient(state)
        state = state._replace(means=state.means + (gradient[:, None] - state.means) / _MEMORIES)

        if self._reward == "rate":
            mean_rates = ((plus + minus) / 2).reshape(self._probes, devices, -1).mean(axis=0)
            return state, -estimate.own_rates(mean_rates)
        width = xp.exp(state.log_width)
        gain = -(state.move * (gradient / xp.sqrt(width) + _MOVE_PRICE * state.move)).sum(axis=2)
        return state, gain - _RADIUS_PRICE * (width**2 - 1 - 2 * state.log_width)[..., 0]

    def _gradient(self, state: DitheredState) -> Array:
        """As the last step shows it, with noise of variance 1: (devices, gates, P)."""
        return (state.slopes * state.signs).sum(axis=1) / self._probes**0.5

    def _directions(self, state: DitheredState) -> Array:
        """In which a policy sees and moves each control."""
        return state.signs[:, -1]

    def _first_columns(self, state: DitheredState, means: Array) -> list[Array]:
        directions = self._directions(state)
        return [state.slopes[:, -1], means[:, 0] * directions, means[:, 1] * directions]


class Gradient(Dithered):
    """The same probes, for a policy that keeps a past of its own, and so needs directions that stay."""

    layout = LAYOUT._replace(head=0)

    def _directions(self, state: DitheredState) -> Array:
        return self._seen

    def _first_columns(self, state: DitheredState, means: Array) -> list[Array]:
        return [self._gradient(state), state.control]
