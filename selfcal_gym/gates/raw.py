"""What one gate sees, does and earns with no help, as pure functions for NumPy and JAX; see `rl.RawView`."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import validation
from ..problem import Problem
from .levels import Levels
from .model import RADIUS

MAX_LEVEL = 100  # in percent


class RawState(NamedTuple):
    """The first axis is the device."""

    control: Any  # (devices, gates, P)
    move: Any  # the last, in units of `max_move`
    level: Any  # (devices, gates)


class RawModel:
    def __init__(
        self, problem: Problem, levels: Levels, max_move: float, kinds: Sequence[str] | None = None
    ) -> None:
        self.problem, self._levels = problem, levels
        self._max_move = validation.number("max_move", max_move)
        self.kinds = kinds_of(problem) if kinds is None else tuple(kinds)
        own = (
            problem.gate_kind
            if problem.gate_kind and self.kinds != ("gate",)
            else ["gate"] * problem.num_gates
        )
        self._kind = np.equal.outer(own, np.array(self.kinds, str)).astype(np.float32)
        self._percent = 100 / np.where(levels.prices > 0, levels.prices, np.inf)
        params = problem.params_per_gate
        self.shapes = (len(self.kinds) + 2 * params + 1,), (params,)  # of an observation and an action

    def start(self, control: Any, rates: Any) -> RawState:
        """From controls, (devices, controls), and the folded rates that they gave."""
        control = control.reshape(len(control), self.problem.num_gates, -1)
        return RawState(control, 0 * control, self._levels(rates))

    def observations(self, state: RawState) -> Any:
        """(devices, gates, kinds + 2P + 1)."""
        xp, level = (
            state.control.__array_namespace__(),
            (state.level * self._percent).clip(-MAX_LEVEL, MAX_LEVEL),
        )
        kind = xp.broadcast_to(self._kind, (len(level), *self._kind.shape))
        return xp.concatenate([kind, state.control, state.move, level[..., None]], axis=2).astype(np.float32)

    def moved(self, state: RawState, actions: Any) -> RawState:
        """By `actions`, (devices, gates, P)."""
        control = (state.control + self._max_move * actions.clip(-1, 1)).clip(*self.problem.bounds)
        return state._replace(control=control, move=((control - state.control) / self._max_move).clip(-1, 1))

    def update(self, state: RawState, rates: Any) -> tuple[RawState, Any]:
        """Take the folded rates at the controls, (devices, groups). The rewards are (devices, gates)."""
        level = self._levels(rates)
        return state._replace(level=level), -level


def kinds_of(problem: Problem) -> tuple[str, ...]:
    """In the order in which they first appear."""
    return tuple(dict.fromkeys(problem.gate_kind or ["gate"]))


def view_settings(view: str, max_move: float, radius: float, reward: str) -> dict[str, Any]:
    """What an agent needs to see a problem as a policy saw it in training."""
    if validation.choice("view", view, ("dithered", "raw")) == "dithered":
        return {"max_move": max_move, "radius": radius}
    if radius != RADIUS or reward != "slope":
        message = "view='raw' ignores radius and reward: it does not probe, and has one reward"
        warnings.warn(message, stacklevel=3)
    return {"view": view, "max_move": max_move}
