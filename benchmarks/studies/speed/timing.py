"""Timing for the studies that compare speeds."""

import concurrent.futures
import itertools
import multiprocessing
import time
from collections.abc import Callable
from typing import TypeVar

import gymnasium
import numpy as np

from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.envs.base import CalibEnv

Action = Callable[[], object]

_Returned = TypeVar("_Returned")


def stepper(env: gymnasium.Env | gymnasium.vector.VectorEnv) -> Action:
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
    start = time.perf_counter()
    calls = 0
    while (elapsed := time.perf_counter() - start) < at_least or not calls:
        action()
        calls += 1
    return elapsed / calls


def relative(ours: Action, baseline: Action, turns: int = 15) -> float:
    """The time of `ours` over that of the baseline."""
    baseline_seconds, our_seconds = race(baseline, ours, turns)
    return our_seconds / baseline_seconds


def calib_env(env: gymnasium.Env) -> CalibEnv:
    assert isinstance(env.unwrapped, CalibEnv)
    return env.unwrapped


def papers_route(made: gymnasium.Env) -> Action:
    """Fills a text template, parses it, compiles a detector sampler, samples and averages."""
    env = calib_env(made)
    device = env.device
    assert isinstance(device, CircuitDevice)
    return lambda: device.circuit(env.control).compile_detector_sampler().sample(env.shots).mean(axis=0)


def in_new_process(function: Callable[..., _Returned], *arguments: object) -> _Returned:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
