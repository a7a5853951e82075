"""Timing for the studies that compare speeds."""

import concurrent.futures
import itertools
import multiprocessing
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Action = Callable[[], object]


def stepper(env: Any) -> Action:
    """Steps back and forth on a drifted device, so that the control is new each time."""
    env.reset(seed=0)
    action = env.action_space.sample()
    actions = itertools.cycle([action, -action])
    return lambda: env.step(next(actions))


def race(first: Action, second: Action, turns: int = 15) -> tuple[float, float]:
    """The median seconds of each. They take turns, so that a change in the machine's load hits both."""
    slow, fast = np.median([[seconds_of(first), seconds_of(second)] for _ in range(turns)], axis=0)
    return float(slow), float(fast)


def seconds_of(action: Action, at_least: float = 0.2) -> float:
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < at_least or not calls:
        action()
        calls += 1
    return elapsed / calls


def papers_route(env: Any) -> np.ndarray:
    """Fill a text template, parse it, compile a detector sampler, sample and average."""
    return env.device.circuit(env.control).compile_detector_sampler().sample(env.shots).mean(axis=0)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
