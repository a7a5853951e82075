"""One gate jumps, while all others stay calibrated."""

import dataclasses
from typing import NamedTuple

import numpy as np

from selfcal_gym import Drift
from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.drift.families import DriftPath

from ...loading import registry
from ..loops import SURFACE, circuit_device


@dataclasses.dataclass(frozen=True)
class OneGate(Drift):
    """All five controls of `gate` jump by `amplitude` at clock `time`."""

    gate: int
    amplitude: float = 0.5
    time: float = 200_000

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        own = np.arange(num_controls) // 5 == self.gate
        jump = self.amplitude * rng.choice([-1, 1], num_controls) * own
        return lambda clock: jump * (clock > self.time)


class Found(NamedTuple):
    own: float  # the share of the jumped gate's excess error that is gone
    others: float  # the excess error that all other gates have gained since the jump, as a share of it
    widened: int  # the most gates whose probes were wide at once


def one_gate(name: str, distance: int, seed: int, shots: int = 300_000) -> Found:
    """What the agent has made of a random gate's jump, `shots` shots after it."""
    gates = _device(distance, "none", seed).problem.num_gates
    drift = OneGate(int(np.random.default_rng(seed).integers(gates)))
    device = _device(distance, drift, seed)
    agent = registry.load_agent(name)(device.problem, seed)
    widened = 0

    def errors(control: np.ndarray) -> np.ndarray:
        return device.gate_errors((control - device.setpoint)[None], np.zeros(gates))[0]

    while device.clock < drift.time + shots:
        probes = agent.ask()
        if device.clock < drift.time:
            before = errors(agent.recommend())
        else:
            spread = probes.reshape(len(probes), gates, -1).std(axis=0).mean(axis=1)
            widened = max(widened, int((spread > drift.amplitude / 10).sum()))
        agent.tell(device.measure(probes, agent.shots))
    after = errors(agent.recommend())
    jump = errors(np.zeros(5 * gates))[drift.gate]
    return Found(1 - after[drift.gate] / jump, np.delete(after - before, drift.gate).sum() / jump, widened)


def _device(distance: int, drift: str | Drift, seed: int) -> CircuitDevice:
    return circuit_device(SURFACE, {"distance": distance, "drift": drift, "device_seed": None}, seed)
