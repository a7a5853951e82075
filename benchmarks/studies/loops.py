"""The loops that the studies share."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from selfcal_gym import Agent
from selfcal_gym.circuits.device import CircuitDevice

from ..loading.registry import Keywords, make_device
from ..scoring.runner import DEFAULT_BUDGET, Result, run

SURFACE = "SurfaceCalib-v0"
RYDBERG = "Rydberg412-v0"

Case = tuple[str, Keywords]  # an env's id and its arguments


def over_seeds(
    env_id: str,
    agent: str | Callable[..., Agent],
    seeds: Iterable[int],
    env: Keywords | None = None,
    *,
    preset: str | None = None,
    settings: Keywords | None = None,
    budget: int = DEFAULT_BUDGET,
) -> list[Result]:
    """The same run on each seed."""
    return [
        run(env_id, agent, env=env, preset=preset, settings=settings, budget=budget, seed=seed)
        for seed in seeds
    ]


def scores_of(results: Sequence[Result], name: str = "regret") -> np.ndarray:
    """One score of each run, or its `harm`; NaN where it has none."""
    return np.array([{**result.scores, "harm": result.harm}[name] for result in results], float)


def median(results: Sequence[Result], name: str = "regret") -> float:
    return float(np.median(scores_of(results, name)))


def circuit_device(env_id: str, arguments: Keywords, seed: int | None = None) -> CircuitDevice:
    """The device of an env that has a circuit, reset with `seed` if there is one."""
    device = make_device(env_id, arguments)
    assert isinstance(device, CircuitDevice)
    if seed is not None:
        device.reset(seed)
    return device


def on_each_seed(
    env_id: str, arguments: Keywords, seeds: Iterable[int]
) -> Iterator[tuple[int, CircuitDevice]]:
    """Each seed, with one device that has just been reset with it."""
    device = circuit_device(env_id, arguments)
    for seed in seeds:
        device.reset(seed)
        yield seed, device
