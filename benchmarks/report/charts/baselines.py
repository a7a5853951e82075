"""Agents beside what they could reach: doing nothing, the informed reference, and the oracle."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...results import shipped
from ...scoring.logical import LogicalRate
from ..ranking import Ranking, task_names
from ..ranking.grouping import Cell, Results
from .kinds import Dot, DotChart, Panel

MAX_PANELS = 6


def leaderboard(ranking: Ranking, labels: Sequence[str]) -> DotChart:
    dots = [Dot(*dot) for dot in zip(ranking.regret, ranking.task_interval, ranking.interval, strict=True)]
    lacking = ranking.failures + ranking.missing
    labels = [label + " (incomplete)" * bool(count) for label, count in zip(labels, lacking, strict=True)]
    caption = (
        "A dot is the regret. The dark bar is its 95% interval over seeds, and any light one that over tasks "
        "and seeds. An arrow stands for a regret above 2."
    )
    return DotChart(
        "Ranking", caption, labels, "regret (0 is the oracle)", [Panel("", dots, {"doing nothing": 1})]
    )


def informed_reference(results: Results, agents: Sequence[str]) -> DotChart | None:
    known = shipped.regrets()
    panels = []
    for task, by_agent in results.runs.items():
        spec = results.task(task).key
        if seeds := [seed for seed in set().union(*by_agent.values()) if (spec, seed) in known]:
            regret = results.scores(agents, [(task, seed) for seed in seeds])
            dots = [Dot(np.median(row), (row.min(), row.max())) for row in regret]
            line = float(np.median([known[spec, seed] for seed in seeds]))
            panels.append(Panel(task, dots, {"informed reference": line, "doing nothing": 1}))
    caption = (
        "No agent can reach 0 where the setpoint moves at random, since it must probe. The informed "
        "reference is a filter that is told everything but those moves, on the same devices and seeds. It is "
        "neither ranked nor a proven bound. A dot is the median regret, and its bar spans the seeds."
    )
    labels = [*map(results.label, agents)]
    return DotChart("How much is left to win", caption, labels, "regret", panels) if panels else None


def logical_errors(results: Results, agents: Sequence[str]) -> DotChart | None:
    groups = defaultdict(list)
    for cell in results.every():
        if np.isfinite(results.scores(agents, [cell], "logical_calibrated")).any():
            groups[task_names.device(results.task(cell[0]))].append(cell)
    if not 0 < len(groups) <= MAX_PANELS:
        return None
    caption = (
        "What calibration is for: the share of shots that the decoder gets wrong, at the control with which "
        "a run ends. Each device pools its drifts and seeds. A bar is the 95% binomial interval of the "
        "decoded shots alone; all agents meet the same devices. "
        "An agent has no dot unless all its runs were decoded."
    )
    panels = [_logical_panel(results, agents, device, cells) for device, cells in groups.items()]
    return DotChart("Logical errors", caption, [*map(results.label, agents)], "logical errors a shot", panels)


def _logical_panel(results: Results, agents: Sequence[str], device: str, cells: list[Cell]) -> Panel:
    shots = np.array([results.task(task).logical for task, _ in cells])

    def dot(errors: float) -> Dot:
        if not math.isfinite(errors):
            return Dot(errors)
        rate, *interval = LogicalRate.of(round(errors), int(shots.sum()))
        return Dot(rate, interval)

    def line(key: str) -> float:  # every agent's record of a run holds it
        rates = results.scores(agents, cells, key)
        means = np.nanmean(np.where(np.isinf(rates), math.nan, rates), axis=0)
        return float(np.average(means, weights=shots))

    dots = [*map(dot, results.scores(agents, cells, "logical_calibrated") @ shots)]
    lines = {"oracle": line("logical_oracle"), "doing nothing": line("logical_fixed")}
    return Panel(f"{device}, {shots.sum():,} shots", dots, lines, digits=4)
