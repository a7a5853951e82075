"""Run an agent on an endless qubit, beside one that is never calibrated and one that always is."""

import copy
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from selfcal_gym import Agent, validation
from selfcal_gym.agent import check_methods, checked_ask, checked_recommend, hears_pairs, tell
from selfcal_gym.circuits.device import CircuitDevice

from ..loading import registry
from ..loading.registry import Keywords
from ..scoring.runner import agent_for, agent_seed, checked_budget, env_of
from .chip import Chip

PRIORS = ("nominal", "fitted")
CONTROLLERS = ("agent", "fixed", "oracle")
MAX_ROUNDS = 10**10  # so that a node and a reach fit one 64-bit number
MAX_DISTANCE = 15


@dataclass(frozen=True)
class Stream:
    """The outcome of `stream`. Each mapping has the keys `"agent"`, `"fixed"` and `"oracle"`.

    Attributes:
        rounds: that each of the three qubits ran.
        edges: the rounds at which 40 equal spans of time begin and end.
        counts: the logical errors in each span.
        seconds: that the run took.
    """

    rounds: int
    edges: np.ndarray
    counts: dict[str, np.ndarray]
    seconds: float

    @property
    def logical_errors_per_round(self) -> dict[str, float]:
        """Over the whole run, with its probes and latencies."""
        return {name: int(counts.sum()) / self.rounds for name, counts in self.counts.items()}

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Of those, at 95%, for a Poisson count."""
        totals = {name: int(counts.sum()) for name, counts in self.counts.items()}
        lows = {name: special.gammaincinv(total, 0.025) if total else 0 for name, total in totals.items()}
        highs = {name: special.gammaincinv(total + 1, 0.975) for name, total in totals.items()}
        return {name: (float(lows[name] / self.rounds), float(highs[name] / self.rounds)) for name in totals}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        counts = {name: own.tolist() for name, own in self.counts.items()}
        return {
            "rounds": self.rounds,
            "logical_errors_per_round": self.logical_errors_per_round,
            "intervals": self.intervals,
            "over_time": {"edges": self.edges.tolist(), "logical_errors": counts},
            "seconds": self.seconds,
        }


def stream(
    env_id: str,
    agent: str | Callable[..., Agent],
    rounds: int | None = None,
    *,
    env: Keywords | None = None,
    settings: Keywords | None = None,
    preset: str | None = None,
    priors: str = "nominal",
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Stream:
    """Keep one logical qubit alive with an agent, and count its logical errors. It needs the extra `decode`.

    Args:
        env_id: `"SurfaceCalib-v0"`, `"TransmonCalib-v0"`, or a task on one of them. It is made `endless`.
        agent, env, settings, preset: as in `run`.
        rounds: up to 1e10; by default those of the shots that `run` spends.
        priors: the errors that the decoder expects: the design's `"nominal"` ones, or those `"fitted"` to
            the events so far.
        seed: of the drift, the errors and the agent. The priors change none of them.
        progress: called with the rounds so far, and those in all.

    Returns:
        The logical errors with the agent, with no calibration, and at the setpoint.
    """
    budget = checked_budget(env_id, None)
    priors = validation.choice("priors", priors, PRIORS)
    seed = validation.integer("seed", seed, 0)
    rounds = rounds if rounds is None else validation.integer("rounds", rounds, 1, MAX_ROUNDS)
    registry.require("pymatching", "decode")
    env_id, env = env_of(env_id, env)
    factory, settings = agent_for(env_id, agent, preset, settings)
    device = _endless_device(env_id, env)
    device.reset(seed)

    start = time.perf_counter()
    chip = Chip(device, rounds, budget, priors, seed, progress)
    controller = factory(copy.deepcopy(device.problem), agent_seed(seed), **settings)
    check_methods(controller)
    _drive(controller, device, chip)
    counts = dict(zip(CONTROLLERS, chip.counts, strict=True))
    return Stream(chip.rounds, chip.edges, counts, time.perf_counter() - start)


def _endless_device(env_id: str, arguments: Keywords) -> CircuitDevice:
    if not registry.takes(registry.env_class(env_id), "endless"):
        raise ValueError(f"{env_id} cannot be endless; stream SurfaceCalib-v0 or TransmonCalib-v0")
    if not arguments.get("endless", True):
        raise ValueError("a stream is always endless; leave out that argument")
    validation.integer("the distance of a stream", arguments.get("distance", 3), 3, MAX_DISTANCE)
    device = registry.make_device(env_id, {**arguments, "endless": True})
    assert isinstance(device, CircuitDevice)
    return device


def _drive(agent: Agent, device: CircuitDevice, chip: Chip) -> None:
    """As in `run`: the recommended control runs during each latency, and when no batch fits any more."""
    problem = device.problem
    has_pairs = hears_pairs(agent, problem)
    while True:
        control = checked_recommend(agent, problem)
        probes, shots = checked_ask(agent, problem)
        if device.latency + len(probes) * shots > chip.shots_left:
            chip.finish(control)
            return
        chip.wait(control, device.latency)
        tell(
            agent, np.array([chip.measure(probe.clip(-1, 1), shots, has_pairs) for probe in probes]), problem
        )
