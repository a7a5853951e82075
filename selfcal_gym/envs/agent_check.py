"""A check that an agent keeps to the `Agent` protocol."""

import contextlib
import inspect
import pickle
import random
import warnings
from collections.abc import Callable

import numpy as np

from .. import validation
from ..agent import Agent, checked_ask, hears_pairs, tell
from ..device import Device
from ..problem import Problem
from .single import SurfaceCalibEnv

_UPDATES = 5


def check_agent(agent_class: Callable[..., Agent], **settings: object) -> None:
    """Raise `AssertionError`, naming the rule, if `agent_class(problem, seed, **settings)` breaks one.

    An agent must return finite controls of the right shape and inside the box, be reproducible from its
    seed, and not be changed by `recommend`. It is run for a few updates on a small surface code, and on a
    problem built by hand with other bounds and a gate that no detector sees. If its `tell` takes `pairs`,
    it is run on the surface code with them too.

    A trained policy may fit only some problems. It says so by raising `ValueError` from `check_problem`, and
    is run on those that it fits, and on its attribute `problem`.

    It warns if an agent that is pickled between `tell` and `ask` does not go on as it would have.

    Args:
        agent_class: a class, or another factory of `(problem, seed)`.
        **settings: its keyword arguments.

    >>> from selfcal_agents import MaskedSPSA
    >>> check_agent(MaskedSPSA, radius=0.1)
    """
    device = SurfaceCalibEnv(distance=3).device
    by_hand = Problem([[1, 1, 0], [0, 1, 0]], params_per_gate=2, bounds=(-0.5, 0.75))
    cases = [(device.problem, device), (by_hand, None)]
    cases = [case for case in cases if _fits(agent_class, case[0])]
    if isinstance(own := getattr(agent_class, "problem", None), Problem):
        cases.append((own, None))
    if not cases:
        raise AssertionError("the agent fits none of the problems tried; give it one that fits, as `problem`")
    paired = SurfaceCalibEnv(distance=3, pairs=True).device
    problem = paired.problem
    if _fits(agent_class, problem) and hears_pairs(agent_class(problem, 7, **settings), problem):
        cases.append((problem, paired))
    fault = ""
    for problem, source in cases:
        first, second, watched = (
            _trace(agent_class(problem, 7, **settings), problem, source, watch)
            for watch in (False, False, True)
        )
        if not _same(first, second):
            raise AssertionError("two runs with one seed differ; take all randomness from the seed")
        if not _same(first, watched):
            raise AssertionError("calling recommend() changed the run; it must not change the agent's state")
        fault = fault or _checkpoint_fault(agent_class(problem, 7, **settings), problem, source, first)
    if fault:
        warnings.warn(f"the agent cannot be checkpointed between tell() and ask(): {fault}", stacklevel=2)


def _checkpoint_fault(
    agent: Agent, problem: Problem, device: Device | None, expected: list[np.ndarray]
) -> str:
    states = np.random.get_state(), random.getstate()
    try:
        resumed = _trace(agent, problem, device, watch=False, checkpoint=True)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])
    return "" if _same(expected, resumed) else "after pickling it goes on differently; keep all state in it"


def _fits(agent_class: Callable[..., Agent], problem: Problem) -> bool:
    try:
        getattr(agent_class, "check_problem", lambda problem: None)(problem)
    except ValueError:
        return False
    return True


def _trace(
    agent: Agent, problem: Problem, device: Device | None, watch: bool, checkpoint: bool = False
) -> list[np.ndarray]:
    missing = [name for name in ("ask", "tell", "recommend", "shots") if not hasattr(agent, name)]
    if not isinstance(agent, Agent):
        raise AssertionError(f"the agent lacks {', '.join(missing)}")
    if device is not None:
        device.reset(0)
    trace = []
    pairs = hears_pairs(agent, problem)
    try:
        with contextlib.suppress(ValueError):  # compiled code may have no signature
            inspect.signature(agent.tell).bind("rates")
    except TypeError:
        raise AssertionError("tell(rates) must work alone; give pairs the default None") from None
    for _ in range(_UPDATES):
        if watch:
            _recommended(agent, problem)
        try:
            probes, shots = checked_ask(agent, problem)
        except ValueError as error:
            raise AssertionError(str(error)) from None
        trace.append(_inside("ask", probes, problem))
        if device is None:
            rates = 0.01 + 0.05 * np.mean((probes - 0.2) ** 2, axis=1, keepdims=True)
            tell(agent, np.tile(rates, problem.num_detectors + pairs * problem.num_pair_groups), problem)
        else:
            tell(agent, device.measure(probes, shots, pairs), problem)
        if checkpoint:
            saved = pickle.dumps(agent)
            np.random.random(), random.random()  # a new process has other global generators
            agent = pickle.loads(saved)
    return [*trace, _recommended(agent, problem)]


def _recommended(agent: Agent, problem: Problem) -> np.ndarray:
    control = agent.recommend()
    try:
        control = validation.array("the result of recommend()", control, (problem.num_controls,))
    except ValueError as error:
        raise AssertionError(str(error)) from None
    return _inside("recommend", control, problem)


def _inside(method: str, controls: np.ndarray, problem: Problem) -> np.ndarray:
    low, high = problem.bounds
    if controls.min() < low - 1e-6 or controls.max() > high + 1e-6:
        raise AssertionError(
            f"{method}() left the bounds {problem.bounds}: it spans {controls.min():g} to {controls.max():g}"
        )
    return controls.copy()


def _same(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    return all(np.array_equal(a, b) for a, b in zip(first, second, strict=True))
