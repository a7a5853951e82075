"""An agent, seen in the lab's units. Nothing that it returns is trusted."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import validation
from ..agent import Agent, check_methods, hears_pairs
from .plain_data import Saved
from .saved_agent import SavedAgent
from .wiring import Wiring

MAX_SHOTS = 10**7  # of one batch of an agent's probes

_EDGE = 0.75  # of an agent's box; past it the agent starts again from there, so that it can go on


class AgentFailure(Exception):
    """An agent raised an error, or returned something that is no control."""


class Steering(Saved):
    """An agent's control x stands for the values `origin + scales * x`.

    Attributes:
        hears_pairs: whether the agent takes them.
        scales: (controls,).
        target: (controls,), the values that the agent recommends. They may be out of range.
    """

    _agent: Agent | None  # `None` until it is next asked

    _SAVED = ("scales", "target", "_origin", "_control", "_starts", "_asked")

    def __init__(self, factory: Callable[..., Agent], wiring: Wiring, seed: int, values: np.ndarray) -> None:
        if not callable(factory):
            raise ValueError(f"agent must be a class, or a factory of (problem, seed), got {factory!r:.80}")
        self._factory = _with_lab_preset(factory)
        self._wiring = wiring
        self._seed = seed
        self._starts = 0
        self.scales = np.zeros(len(values))
        self.restart(values)
        self._agent = agent = self._built()
        check_methods(agent)
        self.hears_pairs = hears_pairs(agent, wiring.problem)

    @property
    def at_edge(self) -> bool:
        return bool((np.abs(self._control) > _EDGE).any())

    @property
    def is_waiting(self) -> bool:
        """Whether the agent has asked for probes, and has not been told yet."""
        return self._asked is not None

    def saved_agent(self) -> SavedAgent:
        return SavedAgent.of(self._factory, self._agent, self._wiring.problem)

    def resume(self, agent: Agent | None) -> None:
        """Go on with the agent of the state that was restored."""
        self._agent = agent

    def restart(self, values: np.ndarray) -> None:
        """A new agent takes over from these values."""
        self._origin, self.target, self._control = values.copy(), values, np.zeros(len(values))
        self._agent = None
        self._asked: tuple[np.ndarray, int] | None = None

    def pin(self, controls: np.ndarray, values: np.ndarray) -> None:
        """For the controls in this mask, let what the agent now recommends stand for `values`."""
        self._origin = np.where(controls, values - self.scales * self._control, self._origin)
        self.target = np.where(controls, values, self.target)

    def ask(self) -> tuple[np.ndarray, int]:
        """The values that it wants, (probes, controls), and the shots for each; the same until `tell`."""
        try:
            if self._asked is None:
                self._agent = agent = self._agent or self._built()
                probes = self._controls("ask", agent.ask(), None)
                self._asked = (
                    probes,
                    validation.integer("its shots", agent.shots, 1, MAX_SHOTS // len(probes)),
                )
        except Exception as error:
            raise AgentFailure(f"{type(error).__name__}: {error}") from error
        return self._values(self._asked[0][:, self._wiring.slots]), self._asked[1]

    def tell(self, rates: np.ndarray, applied: np.ndarray) -> None:
        """Take the rates, which go on with any pairs, and the values at which they were measured."""
        assert self._agent is not None and self._asked is not None
        wanted, probes, self._asked = self.ask()[0], self._asked[0], None
        rates, pairs = np.hsplit(rates.clip(0, 1), [self._wiring.problem.num_detectors])
        more: dict[str, Any] = {"pairs": pairs} if self.hears_pairs else {}
        try:
            other = (applied != wanted) & (self.scales > 0)
            if other.any() and "applied" in inspect.signature(self._agent.tell).parameters:
                seen = (applied - self._origin) / np.where(self.scales > 0, self.scales, 1)
                probes[:, self._wiring.slots] = np.where(other, seen, probes[:, self._wiring.slots])
                more["applied"] = probes
            self._agent.tell(rates, **more)
            self._control = self._controls("recommend", self._agent.recommend())[self._wiring.slots]
        except Exception as error:
            raise AgentFailure(f"{type(error).__name__}: {error}") from error
        self.target = self._values(self._control)

    def _built(self) -> Agent:
        self._starts += 1
        seed = int(np.random.SeedSequence([self._seed, self._starts]).generate_state(1)[0])
        return self._factory(self._wiring.problem, seed)

    def _values(self, controls: np.ndarray) -> np.ndarray:
        return self._origin + self.scales * controls

    def _controls(self, call: str, result: Any, *rows: None) -> np.ndarray:
        shape = *rows, self._wiring.problem.num_controls
        return validation.array(f"the result of {call}()", result, shape).clip(-1, 1)


def _with_lab_preset(factory: Callable[..., Agent]) -> Callable[..., Agent]:
    """A class gets its own preset `lab`, under any settings that `functools.partial` gives it."""
    bound = functools.partial(factory)  # which unwraps one that is partial already
    preset = getattr(bound.func, "__dict__", {}).get("presets", {}).get("lab")
    return functools.partial(bound, **preset | bound.keywords) if preset else factory
