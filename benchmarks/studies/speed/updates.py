"""The time of one update of `model-based` on a chip of a lab's size."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from selfcal_gym.agent import tell

from ...loading import registry
from ...report.tables import Table

_CHIP = {"distance": 15, "params_per_gate": 30, "fold": True}
_OPENING, _TURNS = 5, 40


def updates() -> Table:
    """The baseline keeps one covariance for all the controls of a gate, as it does on smaller gates."""
    agent: Any = registry.load_agent("model-based")
    joint = type("Joint", (agent,), {"most_joint": _CHIP["params_per_gate"]})
    cases = {
        "one covariance a gate": _seconds(joint, pairs=False),
        "as shipped": _seconds(agent, pairs=False),
        "as shipped, with pairs": _seconds(agent, pairs=True),
    }
    turns = [[next(case) for case in cases.values()] for _ in range(_OPENING + _TURNS)]
    means = np.mean(turns[_OPENING:], axis=0)
    rows = [[name, 1e3 * mean, means[0] / mean] for name, mean in zip(cases, means.tolist(), strict=True)]
    return Table("An update of model-based at 38,670 controls", ["agent", "mean, ms", "ratio"], rows)


def _seconds(factory: Any, pairs: bool) -> Iterator[float]:
    """Of each `ask` and `tell` on a step drift, without the measurement between them."""
    device = registry.make_device("SurfaceCalib-v0", {**_CHIP, "pairs": pairs})
    device.reset(0)
    agent = factory(device.problem, 0)
    while True:
        start = time.perf_counter()
        probes = agent.ask()
        asked = time.perf_counter()
        rates = device.measure(probes, agent.shots, pairs)
        measured = time.perf_counter()
        tell(agent, rates, device.problem)
        yield asked - start + time.perf_counter() - measured
