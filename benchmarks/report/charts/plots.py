"""Figures for the demo and the reports."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...results.store import Record
from ..ranking import Ranking, Results
from . import baselines, figures, trends

_PALETTE = ["#d62728", "#1f77b4", "#2ca02c", "#9467bd", "#ff7f0e", "#17becf", "#8c564b", "#e377c2", "#bcbd22"]
_MAX_PANELS = 45


def png(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=110, metadata={"Software": None})
    return data.getvalue()


def styles(agents: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A line style for each agent. The first, the best, stands out."""
    others = [agent for agent in agents if agent != "fixed"]
    result: dict[str, dict[str, Any]] = {"fixed": {"color": "0.55"}} if "fixed" in agents else {}
    for index, agent in enumerate(others):
        lap, colour = divmod(index, len(_PALETTE))
        dashes = ["-", "--", ":"][lap % 3]
        result[agent] = {"color": _PALETTE[colour], "linestyle": dashes, "zorder": 50 - index}
    return {agent: {**result[agent], "label": figures.plain(agent)} for agent in agents}


def panels(count: int, columns: int, size: tuple[float, float], **shared: Any) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(size[0] * columns, 6), size[1] * rows + 0.6), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns, squeeze=False, **shared)))
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    for spare in axes[count:]:
        spare.set_visible(False)
    return figure, axes[:count]


def legend(figure: Figure) -> Figure:
    """Add one legend for all panels."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    lines = {label: line for label, line in lines.items() if not label.startswith("_")}
    rows = math.ceil(len(lines) / max(1, int(figure.get_figwidth() / 1.6)))
    columns = math.ceil(len(lines) / rows) if lines else 1
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def rate_curves(title: str, curves: Mapping[str, Mapping[str, list[Any]]], oracle: float) -> Figure:
    """The exact rate of each agent's recommended control in one run."""
    figure, (axes,) = panels(1, 1, (7.5, 4))
    for agent, style in styles(list(curves)).items():
        axes.plot(curves[agent]["shots"], curves[agent]["rate"], drawstyle="steps-post", **style)
    axes.axhline(oracle, color="black", linestyle="--", linewidth=1, label="oracle")
    axes.set(title=title, xlabel="shots", ylabel="mean detector rate", ylim=(0, None))
    axes.xaxis.set_major_formatter(matplotlib.ticker.EngFormatter(sep=""))
    return legend(figure)


def leaderboard(ranking: Ranking) -> Figure:
    return figures.draw(baselines.leaderboard(ranking, ranking.agents))


def learning_curves(results: Results, agents: Sequence[str], tasks: Sequence[str] | None = None) -> Figure:
    """Excess rate of the recommended control: the median over seeds, in a band of their quartiles."""
    tasks = list(tasks or results.runs)[:_MAX_PANELS]
    figure, axes = panels(len(tasks), 5 if len(tasks) % 5 == 0 else 3, (2.6, 2.2))
    for panel, task in zip(axes, tasks, strict=True):
        for agent, style in styles(agents).items():
            draw_band(panel, list(results.runs[task].get(agent, {}).values()), style)
        panel.set_title(figures.plain(task), fontsize=9)
        panel.set_yscale("log")
        panel.yaxis.set_minor_formatter(matplotlib.ticker.NullFormatter())
        panel.xaxis.set_major_formatter(matplotlib.ticker.EngFormatter(sep=""))
        panel.tick_params(labelsize=8)
    figure.supylabel("rate above the oracle's", fontsize=10)
    return legend(figure)


def draw_band(axes: Axes, records: Sequence[Record], style: Mapping[str, Any]) -> None:
    clock, quartiles = trends.band(records)
    if len(clock):
        low, middle, high = quartiles.clip(1e-4)
        axes.plot(clock, middle, linewidth=1.3, drawstyle="steps-post", **style)
        axes.fill_between(clock, low, high, step="post", color=style["color"], alpha=0.2, linewidth=0)


def shots_against_distance(results: Results, agents: Sequence[str]) -> Figure | None:
    """Median shots to close 90% and 97% of a step drift on the surface code; `None` without two distances."""
    charts = [*filter(None, (trends.shots_against_distance(results, agents, n) for n in (90, 97)))]
    return figures.draw(*charts) if charts else None
