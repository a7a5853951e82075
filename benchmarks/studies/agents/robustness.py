"""The model-based agent where it could do harm, on rough devices, and away from the leaderboard's."""

from collections.abc import Iterator

import numpy as np

from ...report.ranking import Results
from ...report.tables import Table
from ...results.shipped import records_of
from ...scoring.runner import Result
from ..loops import SURFACE, median, over_seeds
from . import stress
from .harm import SEEDS, harm_tables, worst_seeds_table
from .stress import AGENT

STILL_FLOORS = {"defects": 0, "floor_wander": 0, "bursts": 0}

_DEVICE = {"distance": 3, "device_seed": None, "fold": True}


def study() -> Iterator[Table]:
    yield from harm_tables(AGENT)
    yield worst_seeds_table(AGENT)
    for table in (_floors, _sinusoids, _other_devices, _one_gate):
        yield table()
    yield from _leaderboard()


def _runs(**env: object) -> list[Result]:
    return over_seeds(SURFACE, AGENT, SEEDS, {**_DEVICE, **env})


def _floors() -> Table:
    rows = []
    for drift in ("step", "walk"):
        devices = ({**floors, "latency": 0} for floors in (STILL_FLOORS, {}))
        still, moving = (median(_runs(distance=5, drift=drift, hardware=each)) for each in devices)
        rows.append([drift, f"{still:.3f}", f"{moving:.3f}", f"{moving / still:.2f}"])
    columns = ["drift", "floors held still", "defects, wander and bursts", "ratio"]
    return Table("Regret on the superconducting device without latency, d=5", columns, rows)


def _sinusoids() -> Table:
    rows = []
    for amplitude, period in ((0.35, 2_000_000), (0.175, 2_000_000), (0.35, 1_000_000)):
        env = {
            "hardware": "superconducting",
            "drift": {"name": "sinusoid", "amplitude": amplitude, "period": period},
        }
        regrets = (median(_runs(base_error=error, **env)) for error in (1e-3, 3e-3))
        rows.append([f"{amplitude:g}", period, *(f"{regret:.2f}" for regret in regrets)])
    columns = ["amplitude", "period", "base_error=1e-3", "base_error=3e-3"]
    return Table("Regret under a sinusoid on the superconducting device, d=3", columns, rows)


def _other_devices() -> Table:
    cases = {
        "as it is": _runs(distance=5),
        "an incidence of ones": over_seeds(SURFACE, stress.with_ones, SEEDS, {**_DEVICE, "distance": 5}),
        "4 times the sensitivity": _runs(distance=5, sensitivity=0.068),
        "a quarter of it": _runs(distance=5, sensitivity=0.00425),
        "1 parameter a gate": _runs(distance=5, params_per_gate=1),
    }
    scores = {name: (median(results), median(results, "gap_closed")) for name, results in cases.items()}
    for ceiling in (0.01, 0.004):
        pairs = [stress.saturated_step(5, ceiling, seed, 2_000_000) for seed in SEEDS]
        scores[f"errors that saturate at {ceiling}"] = tuple(np.median(pairs, axis=0))
    rows = [[name, f"{regret:.3f}", f"{closed:.1%}"] for name, (regret, closed) in scores.items()]
    return Table("A step drift, d=5", ["device", "regret", "gap closed"], rows)


def _one_gate() -> Table:
    rows = []
    for distance in (3, 5):
        own, others, widened = np.median([stress.one_gate(distance, s) for s in range(3000, 3015)], axis=0)
        rows.append([distance, f"{own:.0%}", f"{others:+.0%}", int(widened)])
    columns = ["d", "its excess error removed", "added to all other gates", "gates probed widely"]
    return Table("300,000 shots after one gate jumps by 0.5", columns, rows)


def _leaderboard() -> Iterator[Table]:
    """From the shipped results. The rival is the best other agent on that task and by that score."""
    results = Results(records_of("standard"))
    speed = []
    regret = dict[str, dict[str, str]]()

    def against(task: str, key: str) -> tuple[float, float]:
        rivals = (results.median(task, agent, key) for agent in results.runs[task] if agent != AGENT)
        return results.median(task, AGENT, key), min(rivals)

    for task in results.runs:
        device, drift = task.rsplit(maxsplit=1)
        ours, theirs = against(task, "regret")
        regret.setdefault(device, {"device": device})[drift] = f"{ours:.3f} ({ours / theirs:.2f})"
        if drift == "step":
            speed.append([device, *(n if n < np.inf else "never" for n in against(task, "shots_to_97"))])
    yield Table("Shots to close 97% of a step drift", ["device", AGENT, "best other agent"], speed)
    rows = [list(row.values()) for row in regret.values()]
    yield Table("Regret, and its ratio to the best other agent's", list(regret[device]), rows)
