"""What an agent costs where there is little or nothing to win."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from selfcal_gym import Hardware

from ...loading.registry import Keywords
from ...tables import Table
from ..loops import RYDBERG, SURFACE, median, over_seeds, scores_of

SEEDS = range(3000, 3003)
MANY_SEEDS = range(3000, 3100)
DEVICE: Keywords = {"device_seed": None, "fold": True}  # each seed has its own

_DRIFTS: dict[str, Keywords] = {
    "none": {"name": "none"},
    "step of 0.03": {"name": "step", "amplitude": 0.03},
    "linear, 0.05": {"name": "linear", "amplitude": 0.05},
    "jumps of 0.15 every 20,000": {"name": "jumps", "amplitude": 0.15, "times": range(0, 2_000_000, 20_000)},
    "sinusoid of 0.05": {"name": "sinusoid", "amplitude": 0.05},
    "sinusoid of 0.15, period 60,000": {"name": "sinusoid", "amplitude": 0.15, "period": 60_000},
    "sinusoid of 0.35, period 15,000": {"name": "sinusoid", "period": 15_000},
    "walk of 0.04": {"name": "walk", "amplitude": 0.04},
    "walk of 0.15, time 20,000": {"name": "walk", "amplitude": 0.15, "time": 2e4, "grid": 1e3},
    "pink of 0.1, from 1,000 shots": {"name": "pink", "amplitude": 0.1, "fastest": 1e3, "slowest": 1e5},
    "common of 0.1, time 20,000": {"name": "common", "amplitude": 0.1, "time": 2e4, "grid": 1e3},
}
_FAULTS = ("floor_spread", "sensitivity_spread", "crosstalk", "defects", "floor_wander", "bursts", "latency")
_FAST = "sinusoid of 0.35, period 15,000"
_AMPLITUDES = (0.015, 0.03, 0.06, 0.09, 0.13, 0.17, 0.35)


def _harm(agent: str, env_id: str, env: Keywords) -> str:
    results = over_seeds(env_id, agent, SEEDS, env, preset="tuned")
    return f"{median(results, 'harm'):.3f}"


def _on_surface(agent: str, drift: str, **env: object) -> str:
    return _harm(agent, SURFACE, {"drift": _DRIFTS[drift], **DEVICE, **env})


def _on_rydberg(agent: str, drift: Keywords, amplitude: float) -> str:
    return _harm(agent, RYDBERG, {"drift": {**drift, "amplitude": amplitude}})


def surface_harm_table(agent: str, pairs: bool = False) -> Table:
    rows = [
        [name, *(_on_surface(agent, name, hardware=kind, pairs=pairs) for kind in (None, "superconducting"))]
        for name in _DRIFTS
    ]
    columns = ["drift", "ideal device", "superconducting"]
    return Table(f"Harm at d=3{', with pairs' * pairs}", columns, rows)


def worst_seeds_table(agent: str) -> Table:
    """The last row has windows that outlast the drift, and `base_error=3e-3`."""

    def harms(env: Keywords, **arguments: Any) -> list[str]:
        results = over_seeds(SURFACE, agent, MANY_SEEDS, env, **arguments)
        return [f"{harm:.3f}" for harm in np.quantile(scores_of(results, "harm"), [0.5, 1])]

    rows = []
    for name, drift in _DRIFTS.items():
        ideal = {"drift": drift, **DEVICE}
        rows.append([name, *harms(ideal), *harms({**ideal, "hardware": "superconducting"})])
    rough = {"drift": _DRIFTS[_FAST], "hardware": "superconducting", "base_error": 3e-3}
    rows.append(["long windows", "-", "-", *harms(rough, settings={"shots": 20_000}, budget=40_000_000)])
    columns = ["drift", "ideal, median", "ideal, worst", "superconducting, median", "superconducting, worst"]
    return Table(f"Harm at d=3, {len(MANY_SEEDS)} seeds", columns, rows)


def rydberg_harm_table(agent: str) -> Table:
    drifts = {"step": {"name": "step"}, "sinusoid, period 15,000": _DRIFTS[_FAST]}
    rows = [
        [name, *(_on_rydberg(agent, drift, size) for size in _AMPLITUDES)] for name, drift in drifts.items()
    ]
    return Table("The same on the Rydberg device", ["amplitude", *map(str, _AMPLITUDES)], rows)


def harm_tables(agent: str) -> Iterator[Table]:
    yield surface_harm_table(agent)
    rows = [
        [fault, *(_on_surface(agent, name, hardware=Hardware.only(fault)) for name in ("none", _FAST))]
        for fault in _FAULTS
    ]
    yield Table("The same with one fault", ["fault", "none", _FAST], rows)
    yield rydberg_harm_table(agent)
