"""The time of one update of `model-based` on a chip of a lab's size."""

import time
from collections.abc import Iterator

import numpy as np

from selfcal_gym.agent import tell

from ...loading import registry
from ...tables import Table
from ..loops import SURFACE, circuit_device

_CHIP = {"distance": 15, "params_per_gate": 30, "fold": True}
_OPENING = 5
_TURNS = 40
_SHOT = 30 * 1.1e-6  # seconds on a superconducting chip: 30 rounds


def updates() -> Table:
    """The baseline is the cheapest agent that reads each gate's own detectors."""
    cases = {
        "masked-spsa": _seconds("masked-spsa", pairs=False),
        "model-based": _seconds("model-based", pairs=False),
        "model-based, with pairs": _seconds("model-based", pairs=True),
    }
    turns = [[next(case) for case in cases.values()] for _ in range(_OPENING + _TURNS)]
    seconds, shots = np.mean(turns[_OPENING:], axis=0).T
    columns = ["agent", "mean, ms", "ratio", "shots", "over their time on a chip"]
    figures = np.transpose([1e3 * seconds, seconds / seconds[0], shots, seconds / (shots * _SHOT)])
    rows = [[name, *row] for name, row in zip(cases, figures.tolist(), strict=True)]
    return Table("An update of model-based at 38,670 controls", columns, rows)


def _seconds(name: str, pairs: bool) -> Iterator[tuple[float, int]]:
    """Of each `ask` and `tell` on a step drift, without the measurement between them; and its shots."""
    device = circuit_device(SURFACE, {**_CHIP, "pairs": pairs}, 0)
    agent = registry.load_agent(name)(device.problem, 0)
    while True:
        start = time.perf_counter()
        probes = agent.ask()
        asked = time.perf_counter()
        shots = len(probes) * agent.shots
        rates = device.measure(probes, agent.shots, pairs)
        measured = time.perf_counter()
        tell(agent, rates, device.problem)
        yield asked - start + time.perf_counter() - measured, shots
