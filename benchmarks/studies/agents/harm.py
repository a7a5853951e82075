"""What an agent costs where there is little or nothing to win."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from selfcal_gym import Hardware

from ...report.tables import Table
from ...scoring.runner import run

SEEDS = range(3000, 3003)

_DRIFTS: dict[str, Any] = {
    "none": "none",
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


def _harm(agent: str, env_id: str, preset: str | None, **env: Any) -> str:
    harms = [run(env_id, agent, env=env, preset=preset, seed=seed).harm or np.nan for seed in SEEDS]
    return f"{np.median(harms) - 1:+.1%}"


def _on_surface(agent: str, preset: str | None, drift: str, **env: Any) -> str:
    return _harm(agent, "SurfaceCalib-v0", preset, drift=_DRIFTS[drift], device_seed=None, fold=True, **env)


def surface_harm_table(agent: str, pairs: bool = False) -> Table:
    cases = ("tuned", None), (None, "superconducting")
    rows = [
        [name, *(_on_surface(agent, preset, name, hardware=kind, pairs=pairs) for preset, kind in cases)]
        for name in _DRIFTS
    ]
    columns = ["drift", "tuned, ideal device", "defaults, superconducting"]
    return Table(f"Mean rate over that of doing nothing, d=3{', with pairs' * pairs}", columns, rows)


def harm_tables(agent: str) -> Iterator[Table]:
    yield surface_harm_table(agent)
    rows = [
        [fault, *(_on_surface(agent, None, name, hardware=Hardware.only(fault)) for name in ("none", _FAST))]
        for fault in _FAULTS
    ]
    yield Table("The same with the defaults and one fault", ["fault", "none", _FAST], rows)
    rows = [
        [
            name,
            *(
                _harm(agent, "Rydberg412-v0", "tuned", drift={**drift, "amplitude": size})
                for size in _AMPLITUDES
            ),
        ]
        for name, drift in (("step", {"name": "step"}), ("sinusoid, period 15,000", _DRIFTS[_FAST]))
    ]
    yield Table("The same on the Rydberg device, tuned", ["amplitude", *map(str, _AMPLITUDES)], rows)
