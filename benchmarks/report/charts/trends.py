"""Line charts over many runs: learning curves, how regret and speed scale, and performance profiles."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...results.jobs import digest
from ...results.store import Record
from ..ranking import bootstrap
from ..ranking.grouping import Cell, Results, separate
from .kinds import Axis, Line, Lines, evenly

_PROFILE_RANGE = (0.01, 4)  # of regret, at its widest
_PROFILE_POINTS = 300  # at most
_POINTS = 48  # as many as a record holds
_FLOOR = 1e-5  # a record's rates have five digits


def regret_against_distance(results: Results, agents: Sequence[str]) -> Lines | None:
    groups = _by_distance(results, results.cells())
    if len(groups) < 2:
        return None
    regrets = [results.scores(agents, cells) for cells in groups.values()]
    whole = np.array([np.isfinite(regret).all(axis=1) for regret in regrets]).T
    middles = [bootstrap.middles(results, agents, cells) for cells in groups.values()]
    values = np.where(whole, np.transpose(middles), math.nan)
    caption = "Surface codes, as the interquartile mean over drifts and seeds. Lower is better."
    labels = [*map(results.label, agents)]
    return _against_distance("Regret against distance", caption, labels, list(groups), values, "regret")


def shots_against_distance(results: Results, agents: Sequence[str], target: int) -> Lines | None:
    steps = [cell for cell in results.every() if results.task(cell[0])["args"].get("drift", "step") == "step"]
    groups = _by_distance(results, steps)
    shots = [results.scores(agents, cells, f"shots_to_{target}") for cells in groups.values()]
    values = np.transpose([np.median(each, axis=1) for each in shots])
    if len(groups) < 2 or not np.isfinite(values).any():
        return None
    title = f"Shots to close {target}% of a step drift"
    caption = "Surface codes, as the median over seeds. Without a point, the agent never got there."
    return _against_distance(title, caption, [*map(results.label, agents)], list(groups), values, "shots")


def profiles(results: Results, agents: Sequence[str]) -> Lines | None:
    if len(cells := results.cells()) < 2:
        return None
    regret = results.scores(agents, cells)
    x = Axis.logarithmic("regret", [1, *regret[np.isfinite(regret)].clip(*_PROFILE_RANGE)])
    lines = []
    for row in (results.samples(agent, cells).ravel() for agent in agents):
        corners = np.unique([x.low, x.high, *row[(row > x.low) & (row < x.high)]])
        corners = corners[evenly(len(corners), _PROFILE_POINTS)]
        lines.append(Line(corners.tolist(), (row <= corners[:, None]).mean(axis=1).tolist()))
    caption = (
        "The share of all runs with at most a given regret. Higher and further left is better; a failed or "
        "missing run never counts."
    )
    y = Axis.linear("share of runs", 1.02)
    return Lines("Performance profiles", caption, [*map(results.label, agents)], x, y, lines, steps=True)


def _by_distance(results: Results, cells: Sequence[Cell]) -> dict[int, list[Cell]]:
    """The surface code's runs, of those that differ from a run at every other distance in that alone."""
    found: dict[int, list[tuple[tuple[str, int], Cell]]] = defaultdict(list)
    for task, seed in cells:
        if (spec := results.task(task))["env"] == "SurfaceCalib-v0":
            rest = digest([{**spec["args"], "distance": None}, spec["budget"]])
            found[spec["args"].get("distance", 3)].append(((rest, seed), (task, seed)))
    kinds = [{kind for kind, _ in runs} for runs in found.values()]
    shared = set.intersection(*kinds) if kinds else set()
    return {d: [cell for kind, cell in found[d] if kind in shared] for d in sorted(found) if shared}


def _against_distance(
    title: str, caption: str, labels: list[str], distances: list[int], values: np.ndarray, unit: str
) -> Lines:
    x = Axis("code distance", distances[0] - 0.4, distances[-1] + 0.4, [(d, str(d)) for d in distances])
    lines = [Line(distances, row.tolist()) for row in values]
    return Lines(title, caption, labels, x, Axis.logarithmic(unit, values.ravel()), lines)


def of_task(results: Results, agents: Sequence[str], task: str) -> Lines:
    """The recommended control's rate above the oracle's, over the seeds of one task."""
    lines = []
    for agent in agents:
        clock, quartiles = band(results.runs[task].get(agent, {}).values())
        kept = evenly(len(clock), _POINTS)
        low, middle, high = quartiles[:, kept].clip(_FLOOR).tolist()
        lines.append(Line(clock[kept].tolist(), middle, low, high))
    x = Axis.linear("shots", results.task(task)["budget"])
    y = Axis.logarithmic("rate above the oracle's", [value for line in lines for value in line.y])
    return Lines(task, "", [*map(results.label, agents)], x, y, lines, steps=True)


def band(records: Iterable[Record]) -> tuple[np.ndarray, np.ndarray]:
    """The clock, and the three quartiles over the runs that did not fail, (3, clock)."""
    records = [record for run in records for record in separate(run) if not record["error"]]
    if not records:
        return np.empty(0), np.empty((3, 0))
    clock = np.unique(np.concatenate([record["curve"]["shots"] for record in records]))
    return clock, np.quantile([_held_excess(record, clock) for record in records], [0.25, 0.5, 0.75], axis=0)


def _held_excess(record: Record, clock: np.ndarray) -> np.ndarray:
    """A control stays until the next update: a slope toward it would show progress not yet made."""
    curve = record["curve"]
    excess = np.subtract(curve["rate"], curve.get("oracle_rate", record["scores"]["oracle_rate"]))
    return excess[np.searchsorted(curve["shots"], clock, side="right") - 1]
