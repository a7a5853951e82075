"""The interface between a controller and whatever measures for it."""

from typing import Protocol, runtime_checkable

import numpy as np

from . import validation
from .device import MAX_SHOTS
from .problem import Problem


@runtime_checkable
class Agent(Protocol):
    """A controller, built as `Agent(problem, seed, **settings)`.

    It holds no env, so the same object drives a simulator or a lab.

    Attributes:
        shots: shots to spend on each probe; read after every `ask`.
    """

    shots: int

    def ask(self) -> np.ndarray:
        """Return the probes to measure next, in order: (probes, controls)."""

    def tell(self, rates: np.ndarray) -> None:
        """Take the detector rates measured at those probes: (probes, detectors)."""

    def recommend(self) -> np.ndarray:
        """Return the control to deploy now, changing no state: (controls,)."""


def checked_ask(agent: Agent, problem: Problem) -> tuple[np.ndarray, int]:
    """Return an agent's next probes and the shots for each, or say what is wrong with them."""
    probes = validation.array("the result of ask()", agent.ask(), (None, problem.num_controls))
    return probes, validation.integer("agent.shots", getattr(agent, "shots", None), 1, MAX_SHOTS)
