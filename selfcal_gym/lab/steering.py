"""An agent, seen in the lab's units. Nothing that it returns is trusted."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import validation
from ..agent import Agent, check_methods, hears_pairs
from .part import Part
from .wiring import Wiring

MAX_SHOTS = 10**7  # of one batch of an agent's probes

_BRIEF, _MOST_STRETCH = 256, 2  # the `min_shots` from which the stretch grows, and its limit
_EDGE = 0.75  # of an agent's box; past it the agent starts again from there, so that it can go on


class AgentFailure(Exception):
    """An agent raised an error, or returned something that is no control."""


class Steering(Part):
    """An agent's control x stands for the values `origin + stretch * scales * x`.

    The stretch is 1, unless probes must be long. They are then few, so each must be wider and go further.

    Attributes:
        factory: which builds the agent.
        agent: `None` until it is next asked.
        hears_pairs: whether the agent takes them.
        scales: (controls,).
        target: (controls,), the values that the agent recommends. They may be out of range.
    """

    agent: Agent | None

    _STATE = ("scales", "target", "_origin", "_control", "_starts", "_asked")

    def __init__(self, factory: Callable[..., Agent], wiring: Wiring, seed: int, values: np.ndarray) -> None:
        if not callable(factory):
            raise ValueError(f"agent must be a class, or a factory of (problem, seed), got {factory!r:.80}")
        self.factory = _with_lab_preset(factory)
        self._wiring = wiring
        self._seed = seed
        self._stretch = float(np.clip((wiring.problem.min_shots / _BRIEF) ** 0.25, 1, _MOST_STRETCH))
        self._starts = 0
        self.scales = np.zeros(len(values))
        self.restart(values)
        self.agent = self._built()
        check_methods(self.agent)
        self.hears_pairs = hears_pairs(self.agent, wiring.problem)

    @property
    def at_edge(self) -> np.ndarray:
        """Which controls are near the end of the agent's box."""
        return np.abs(self._control) > _EDGE

    @property
    def is_waiting(self) -> bool:
        """Whether the agent has asked for probes, and has not been told yet."""
        return self._asked is not None

    def restart(self, values: np.ndarray) -> None:
        """A new agent takes over from these values."""
        self._origin = values
        self.target = values
        self._control = np.zeros(len(values))
        self.agent = None
        self._asked: tuple[np.ndarray, int] | None = None

    def pin(self, controls: np.ndarray, values: np.ndarray) -> None:
        """For the controls in this mask, let what the agent now recommends stand for `values`."""
        self._origin = np.where(controls, values - self._units * self._control, self._origin)
        self.target = np.where(controls, values, self.target)

    def ask(self) -> tuple[np.ndarray, int]:
        """The values that it wants, (probes, controls), and the shots for each; the same until `tell`."""
        if self._asked is None:
            with _blamed():
                self.agent = self.agent or self._built()
                probes = self._controls("ask", self.agent.ask(), None)
                shots = validation.integer("its shots", self.agent.shots, 1, MAX_SHOTS // len(probes))
            self._asked = probes, shots
        probes, shots = self._asked
        return self._values(probes[:, self._wiring.slots]), shots

    def tell(self, rates: np.ndarray, pairs: np.ndarray, applied: np.ndarray) -> None:
        """Take the rates and any pairs of its probes, and the values at which they were measured."""
        assert self.agent is not None and self._asked is not None
        slots = self._wiring.slots
        differs = (applied != self.ask()[0]) & (self.scales > 0)
        seen = (applied - self._origin) / np.where(self.scales > 0, self._units, 1)
        probes = self._asked[0].copy()
        probes[:, slots] = np.where(differs, seen, probes[:, slots])
        self._asked = None

        more: dict[str, Any] = {"pairs": pairs.clip(0, 1)} if self.hears_pairs else {}
        with _blamed():
            if differs.any() and "applied" in inspect.signature(self.agent.tell).parameters:
                more["applied"] = probes
            self.agent.tell(rates, **more)
            self._control = self._controls("recommend", self.agent.recommend())[slots]
        self.target = self._values(self._control)

    @property
    def _units(self) -> np.ndarray:
        return self._stretch * self.scales

    def _built(self) -> Agent:
        self._starts += 1
        seed = int(np.random.SeedSequence([self._seed, self._starts]).generate_state(1)[0])
        return self.factory(self._wiring.problem, seed)

    def _values(self, controls: np.ndarray) -> np.ndarray:
        return self._origin + self._units * controls

    def _controls(self, call: str, result: Any, *rows: None) -> np.ndarray:
        shape = *rows, self._wiring.problem.num_controls
        return validation.array(f"the result of {call}()", result, shape).clip(-1, 1)


@contextlib.contextmanager
def _blamed() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise AgentFailure(f"{type(error).__name__}: {error}") from error


def _with_lab_preset(factory: Callable[..., Agent]) -> Callable[..., Agent]:
    """A class gets its own preset `lab`, under any settings that `functools.partial` gives it."""
    bound = functools.partial(factory)  # which unwraps one that is partial already
    preset = getattr(bound.func, "__dict__", {}).get("presets", {}).get("lab")
    return functools.partial(bound, **preset | bound.keywords) if preset else factory
