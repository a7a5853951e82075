"""The interface between a controller and whatever measures for it."""

import inspect
from typing import Protocol, runtime_checkable

import numpy as np

from . import validation
from .device import MAX_SHOTS
from .problem import Problem


@runtime_checkable
class Agent(Protocol):
    """A controller, built as `Agent(problem, seed, **settings)`.

    `problem` is all that it may know of the device. `seed` fixes its random draws, and `None` takes fresh
    ones. It holds no env, so the same object drives a simulator or a lab.

    Attributes:
        shots: shots to spend on each probe; read after every `ask`.

    >>> from selfcal_agents import SPSA
    >>> agent = SPSA(Problem(incidence=[[1, 1, 0], [0, 1, 1]]), seed=0)
    >>> probes = agent.ask()
    >>> agent.tell(np.full((len(probes), 2), 0.05))
    >>> probes.shape, agent.recommend().shape
    ((2, 3), (3,))
    """

    shots: int

    def ask(self) -> np.ndarray:
        """Return the probes to measure next, in order: (probes, controls)."""

    def tell(self, rates: np.ndarray) -> None:
        """Learn from what was measured at those probes.

        An agent that can use pairs of detectors also takes `pairs=None`. Where `problem.pairs` is set, it is
        then given their rates from the same shots: (probes, pair groups).

        Args:
            rates: (probes, detectors), the share of shots in which each detector fired.
        """

    def recommend(self) -> np.ndarray:
        """Return the control to deploy now, changing no state: (controls,)."""


def check_methods(agent: object) -> None:
    """Raise unless it has the methods of an `Agent`."""
    if missing := [name for name in ("ask", "tell", "recommend") if not hasattr(agent, name)]:
        raise ValueError(f"{type(agent).__name__} is no agent: it lacks {', '.join(missing)}")


def checked_ask(agent: Agent, problem: Problem) -> tuple[np.ndarray, int]:
    """Return an agent's next probes and the shots for each, or say what is wrong with them."""
    probes = validation.array("the result of ask()", agent.ask(), (None, problem.num_controls))
    return probes, validation.integer("agent.shots", getattr(agent, "shots", None), 1, MAX_SHOTS)


def checked_recommend(agent: Agent, problem: Problem) -> np.ndarray:
    """Return an agent's recommended control, clipped to an env's box."""
    control = validation.array("the result of recommend()", agent.recommend(), (problem.num_controls,))
    return control.clip(-1, 1)


def hears_pairs(agent: Agent, problem: Problem) -> bool:
    """Whether the problem has pairs, and the agent's `tell` takes them."""
    if not problem.num_pair_groups:
        return False
    try:
        inspect.signature(agent.tell).bind("rates", pairs=None)
    except (AttributeError, TypeError, ValueError):
        return False
    return True


def tell(agent: Agent, measured: np.ndarray, problem: Problem) -> None:
    """Tell it these rows of rates, which go on with the pairs if it `hears_pairs`."""
    if measured.shape[1] == problem.num_detectors:
        agent.tell(measured)
    else:
        rates, pairs = np.hsplit(measured, [problem.num_detectors])
        agent.tell(rates, pairs=pairs)  # type: ignore[call-arg]
