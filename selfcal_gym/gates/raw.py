"""The raw view, whose policy must probe for itself. `rl.RawView` describes it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import validation
from ..arrays import Array
from ..problem import Problem
from .levels import Levels
from .padding import Layout

_MAX_LEVEL = 100  # in percent
_ONE_KIND = ("gate",)


class RawState(NamedTuple):
    """The first axis is the device."""

    control: Array  # (devices, gates, P)
    moves: Array  # (devices, gates, windows * P): the last move and offsets, in units of `max_move`
    levels: Array  # (devices, gates, windows)


class Raw:
    """A `View`. `kinds` are by default those of the problem."""

    reads_reset = True

    def __init__(
        self, problem: Problem, levels: Levels, max_move: float, kinds: tuple[str, ...] | None, windows: int
    ) -> None:
        self.problem = problem
        self.windows = windows
        self._levels = levels
        self._max_move = validation.number("max_move", max_move)
        self._percent = 100 / np.where(levels.prices > 0, levels.prices, np.inf)[:, None]

        kinds = kinds_of(problem) if kinds is None else kinds
        has_kinds = problem.gate_kind and kinds != _ONE_KIND
        gate_kind = problem.gate_kind if has_kinds else _ONE_KIND * problem.num_gates
        self._one_hot = np.equal.outer(np.array(gate_kind), np.array(kinds, str)).astype(np.float32)

        params = problem.params_per_gate
        bounds = [(0, 1)] * len(kinds) + [problem.bounds] * params
        bounds += [(-1, 1)] * (windows * params) + [(-_MAX_LEVEL, _MAX_LEVEL)] * windows
        self.low, self.high = np.array(bounds, np.float32).T
        self.layout = Layout(head=len(kinds), tail=windows, extra_actions=0, moves=windows)

    def start(self, control: Array, rates: Array | None = None) -> RawState:
        xp = control.__array_namespace__()
        control = control.reshape(len(control), self.problem.num_gates, -1)
        level = 0 * control[..., 0] if rates is None else self._levels(rates)
        return RawState(control, xp.tile(0 * control, self.windows), xp.tile(level[..., None], self.windows))

    def observations(self, state: RawState) -> Array:
        xp = state.control.__array_namespace__()
        levels = (state.levels * self._percent).clip(-_MAX_LEVEL, _MAX_LEVEL)
        kind = xp.broadcast_to(self._one_hot, (len(levels), *self._one_hot.shape))
        return xp.concatenate([kind, state.control, state.moves, levels], axis=2).astype(np.float32)

    def propose(
        self, state: RawState, actions: Array, draw_signs: Callable[[tuple[int, ...]], Array]
    ) -> tuple[RawState, Array]:
        xp = state.control.__array_namespace__()
        move, *offsets = xp.split(self._max_move * actions.clip(-1, 1), self.windows, axis=2)
        control = (state.control + move).clip(*self.problem.bounds)
        others = [(control + offset).clip(*self.problem.bounds) for offset in offsets]

        made = [control - state.control, *(probe - control for probe in others)]
        moves = (xp.concatenate(made, axis=2) / self._max_move).clip(-1, 1)
        probes = xp.stack([control, *others]).reshape(self.windows, len(control), -1)
        return state._replace(control=control, moves=moves), probes

    def update(self, state: RawState, rates: Array, shots: Array) -> tuple[RawState, Array]:
        """The one window of a reset stands for all."""
        xp = state.control.__array_namespace__()
        levels = xp.stack([self._levels(window) for window in rates], axis=2)
        return state._replace(levels=xp.broadcast_to(levels, state.levels.shape)), -levels.mean(axis=2)


def kinds_of(problem: Problem) -> tuple[str, ...]:
    """In the order in which they first appear."""
    return tuple(dict.fromkeys(problem.gate_kind or _ONE_KIND))
