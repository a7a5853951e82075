"""What one gate sees, does and earns, as pure functions for NumPy and JAX; see `rl.GateView`."""

from typing import Any, NamedTuple

import numpy as np

from .. import validation
from ..problem import Problem
from .slopes import Slopes

MAX_MOVE, RADIUS = 0.04, 0.05  # the defaults, in units of control
LIMIT = 5  # of every observation

_MEMORIES = np.array([3, 10])[:, None, None]  # of the slope's two running means, in steps
_SCALE_MEMORY = 20  # steps over which the slope's size is averaged
# Without a price on moves, a noisy slope is best followed at full speed, and the control never settles.
_MOVE_PRICE = 0.1
_RADIUS_PRICE = 0.1


class GateState(NamedTuple):
    """The first axis is the device. Shapes go on with (gates, P), or where noted."""

    control: Any
    move: Any  # the last, in units of `max_move`
    signs: Any  # of the last probe
    means: Any  # (2, gates, P)
    slope: Any  # (gates, 1), as are the rest
    square: Any  # the running mean square of its share
    power: Any  # and of its detectors' response
    log_width: Any  # of the last probe, over `radius`
    steps: Any


class GateModel:
    def __init__(
        self, problem: Problem, slopes: Slopes, max_move: float, radius: float, reward: str = "slope"
    ) -> None:
        self._reward = validation.choice("reward", reward, ("slope", "rate"))
        self.problem, self._slopes, self._seen = problem, slopes, slopes.seen[:, None]
        self._max_move = validation.number("max_move", max_move)
        self._radius = validation.number("radius", radius)
        params = problem.params_per_gate
        self.shapes = (2 * params + 5,), (params + 1,)  # of an observation and an action

    def start(self, control: Any) -> GateState:
        """From controls, (devices, controls)."""
        xp, control = control.__array_namespace__(), control.reshape(len(control), self.problem.num_gates, -1)
        zeros = xp.zeros_like(control)
        return GateState(control, zeros, zeros, xp.stack([zeros] * len(_MEMORIES), 1), *[zeros[..., :1]] * 5)

    def observations(self, state: GateState) -> Any:
        """(devices, gates, 2P + 5)."""
        xp, means = state.means.__array_namespace__(), state.means * np.sqrt(2 * _MEMORIES - 1)
        fast, slow = means[:, 0], means[:, 1]
        own = (slow**2).mean(axis=2, keepdims=True)
        overall = xp.broadcast_to(own.sum(axis=1, keepdims=True) / self._seen.sum(), own.shape)
        levels = [xp.log(xp.maximum(state.power, 1)), own - 1, 2 * (overall - 1), state.log_width]
        rows = xp.concatenate([state.slope, fast * state.signs, slow * state.signs, *levels], axis=2)
        return rows.astype(np.float32).clip(-LIMIT, LIMIT)

    def probes(self, state: GateState, actions: Any, signs: Any) -> tuple[GateState, Any]:
        """Move by `actions`, (devices, gates, P + 1), and probe along `signs`: (2, devices, controls)."""
        xp, actions, bounds = state.control.__array_namespace__(), actions.clip(-1, 1), self.problem.bounds
        move, log_width = actions[..., :-1] * state.signs, np.log(2) * actions[..., -1:]
        control, signs = (state.control + self._max_move * move).clip(*bounds), signs * self._seen
        offset = self._radius * xp.exp(log_width) * signs
        probes = xp.stack([control + offset, control - offset]).clip(*bounds).reshape(2, len(control), -1)
        return state._replace(control=control, move=move, signs=signs, log_width=log_width), probes

    def update(self, state: GateState, plus: Any, minus: Any, shots: Any) -> tuple[GateState, Any]:
        """Take each probe's folded rates, (devices, groups). The rewards are (devices, gates)."""
        xp, steps = state.control.__array_namespace__(), state.steps + 1
        share, response = (part[..., None] for part in self._slopes(plus, minus, shots))
        memory = xp.minimum(steps, _SCALE_MEMORY)
        square = state.square + (share**2 - state.square) / memory
        power = state.power + (response**2 - state.power) / memory
        slope = share / xp.sqrt(xp.maximum(square, 1e-24))
        gradient = slope * state.signs
        means = state.means + (gradient[:, None] - state.means) / _MEMORIES

        width = xp.exp(state.log_width)
        gain = -(state.move * (gradient / xp.sqrt(width) + _MOVE_PRICE * state.move)).sum(axis=2)
        rewards = gain - _RADIUS_PRICE * (width**2 - 1 - 2 * state.log_width)[..., 0]
        if self._reward == "rate":
            rewards = -self._slopes.own_rates((plus + minus) / 2)
        return state._replace(means=means, slope=slope, square=square, power=power, steps=steps), rewards
