"""Series charts over many runs: learning curves, how regret and speed scale, and performance profiles."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...results.records import Outcome, Record, digest
from ..ranking import bootstrap
from ..ranking.grouping import Cell, Results, separate
from .kinds import Axis, LineChart, Series

EXCESS = Axis("rate above the oracle's", log=True)

_PROFILE_RANGE = (0.01, 4)  # of regret, at its widest
_PROFILE_POINTS = 300  # at most
_POINTS = 48  # as many as a record holds
_FLOOR = 1e-5  # a record's rates have five digits


def regret_against_distance(results: Results, agents: Sequence[str]) -> LineChart | None:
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


def shots_against_distance(results: Results, agents: Sequence[str], target: int) -> LineChart | None:
    steps = [cell for cell in results.every() if results.task(cell[0]).args.get("drift", "step") == "step"]
    groups = _by_distance(results, steps)
    shots = [results.scores(agents, cells, f"shots_to_{target}") for cells in groups.values()]
    values = np.transpose([np.median(each, axis=1) for each in shots])
    if len(groups) < 2 or not np.isfinite(values).any():
        return None
    title = f"Shots to close {target}% of a step drift"
    caption = "Surface codes, as the median over seeds. Without a point, the agent never got there."
    return _against_distance(title, caption, [*map(results.label, agents)], list(groups), values, "shots")


def profiles(results: Results, agents: Sequence[str]) -> LineChart | None:
    if len(cells := results.cells()) < 2:
        return None
    regret = results.scores(agents, cells)
    shown = [1, *regret[np.isfinite(regret)].clip(*_PROFILE_RANGE)]
    low = min(shown) / 1.1
    high = max(shown) * 1.1
    series = []
    for agent in agents:
        own = results.samples(agent, cells).ravel()
        corners = np.unique([low, high, *own[(own > low) & (own < high)]])
        corners = corners[_evenly(len(corners), _PROFILE_POINTS)]
        shares = (own <= corners[:, None]).mean(axis=1)
        series.append(Series(corners.tolist(), shares.tolist()))
    caption = (
        "The share of all runs with at most a given regret. Higher and further left is better; a failed or "
        "missing run never counts."
    )
    x = Axis("regret", log=True, low=low, high=high)
    y = Axis("share of runs", low=0, high=1.02)
    return LineChart("Performance profiles", caption, [*map(results.label, agents)], x, y, series, steps=True)


def _by_distance(results: Results, cells: Sequence[Cell]) -> dict[int, list[Cell]]:
    """The surface code's runs, of those that differ from a run at every other distance in that alone."""
    found: dict[int, list[tuple[tuple[str, int], Cell]]] = defaultdict(list)
    for task, seed in cells:
        if (spec := results.task(task)).env == "SurfaceCalib-v0":
            rest = digest([{**spec.args, "distance": None}, spec.budget])
            found[spec.args.get("distance", 3)].append(((rest, seed), (task, seed)))
    kinds = [{kind for kind, _ in runs} for runs in found.values()]
    shared = set.intersection(*kinds) if kinds else set()
    return {d: [cell for kind, cell in found[d] if kind in shared] for d in sorted(found) if shared}


def _against_distance(
    title: str, caption: str, labels: list[str], distances: list[int], values: np.ndarray, unit: str
) -> LineChart:
    x = Axis("code distance", ticks=distances)
    series = [Series(distances, row.tolist()) for row in values]
    return LineChart(title, caption, labels, x, Axis(unit, log=True), series)


def of_task(results: Results, agents: Sequence[str], task: str) -> LineChart:
    """Each agent's learning curve."""
    series = [learning_curve(results.runs[task].get(agent, {}).values()) for agent in agents]
    x = Axis("shots", low=0, high=results.task(task).budget)
    return LineChart(task, "", [*map(results.label, agents)], x, EXCESS, series, steps=True)


def learning_curve(runs: Iterable[Record]) -> Series:
    """The recommended control's rate above the oracle's: its quartiles over the runs that did not fail."""
    outcomes = [record.outcome for run in runs for record in separate(run) if not record.outcome.error]
    if not outcomes:
        return Series()
    clock = np.unique(np.concatenate([outcome.column("shots") for outcome in outcomes]))
    clock = clock[_evenly(len(clock), _POINTS)]
    excess = [_held_excess(outcome, clock) for outcome in outcomes]
    low, median, high = np.quantile(excess, [0.25, 0.5, 0.75], axis=0).clip(_FLOOR).tolist()
    return Series(clock.tolist(), median, low, high)


def _held_excess(outcome: Outcome, clock: np.ndarray) -> np.ndarray:
    """A control stays until the next update: a slope toward it would show progress not yet made."""
    oracle = outcome.column("oracle_rate") or outcome.score("oracle_rate")  # a curve, where floors move
    excess = np.array(outcome.column("rate")) - np.array(oracle)
    return excess[np.searchsorted(outcome.column("shots"), clock, side="right") - 1]


def _evenly(count: int, most: int) -> np.ndarray:
    """The indices of at most so many of `count` points, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
