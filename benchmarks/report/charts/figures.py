"""Draw charts with Matplotlib, at the width of a paper's page."""

import io
import math
import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..tables import Score, show
from .kinds import Axis, Chart, Dots, Grid, Lines, Mark

_WIDTH, _ROW = 6.5, 0.22  # inches
# TeX would run a name, and many publishers refuse Type 3 fonts.
_STYLE: Any = {"text.usetex": False, "pdf.fonttype": 42}
_STYLE |= {"font.size": 8, "axes.titlesize": 8, "legend.frameon": False}


def draw(*charts: Chart) -> Figure:
    """One chart, or line charts of the same agents side by side."""
    with matplotlib.rc_context(_STYLE):
        first, figure = charts[0], Figure((_WIDTH, 3.2), layout="constrained")
        if isinstance(first, Dots | Grid):
            figure.set_figheight(_ROW * len(first.agents) + 1)
        if isinstance(first, Dots):
            _dots(figure, first)
        elif isinstance(first, Grid):
            _grid(figure, first)
        else:
            _lines(figure, [chart for chart in charts if isinstance(chart, Lines)])
    return figure


def as_pdf(figure: Figure) -> bytes:
    data = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure.savefig(data, format="pdf", metadata={"CreationDate": None})
    return data.getvalue()


def plain(name: str) -> str:
    """Matplotlib reads `$` as mathematics, hides a label that starts with `_`, and lacks some letters."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    text = show(name) if len(name) <= 48 else f"{show(name[:32])}…{show(name[-15:])}"
    text = "".join(c if font.get_char_index(ord(c)) else f"[U+{ord(c):04X}]" for c in text)
    text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def _dots(figure: Figure, chart: Dots) -> None:
    rows = range(len(chart.agents))
    for index, panel in enumerate(chart.panels):
        axes, axis = figure.add_subplot(1, len(chart.panels), index + 1), panel.axis
        values, outer, inner = (np.array(part) for part in zip(*panel.dots, strict=True))
        for ends, colour in ((outer, "#b5d3ec"), (inner, "#0b4a7a")):
            low, high = ends.T.clip(max=axis.high)
            axes.hlines(rows, low, np.maximum(high, low + axis.high / 400), color=colour, linewidth=7)
        beyond = values > axis.high
        axes.plot(np.where(beyond | np.isfinite(inner[:, 0]), math.nan, values), rows, "ko", markersize=3)
        axes.plot(np.where(beyond, 0.99 * axis.high, math.nan), rows, "k>", markersize=4)
        for (name, value), dashes in zip(panel.lines.items(), ("--", ":"), strict=False):
            axes.axvline(value, color="0.3", linestyle=dashes, linewidth=0.9, label=name)
        _scale(axes, "x", axis)
        axes.set_yticks(rows, [plain(agent) if index == 0 else "" for agent in chart.agents])
        axes.set(ylim=(len(rows) - 0.4, -0.6), title=plain(panel.title))
    figure.axes[len(chart.panels) // 2].set_xlabel(chart.unit)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)


def _grid(figure: Figure, chart: Grid) -> None:
    figure.set_figwidth(max(_WIDTH, 0.58 * len(chart.columns) + 1.2))
    axes, shades = figure.add_subplot(), colors.LinearSegmentedColormap.from_list("", ["white", chart.colour])
    axes.pcolormesh(chart.shades, cmap=shades, vmin=0, vmax=1, edgecolor="white")
    for (row, column), value in np.ndenumerate(chart.values):
        text = f"{chart.marks[row, column]} {Score(value)}"
        axes.text(column + 0.82, row + 0.55, text, ha="right", va="center", size=7, in_layout=False)
    names = ["\n".join(map(plain, textwrap.wrap(name, 9, max_lines=6))) for name in chart.columns]
    axes.set_xticks(np.arange(len(names)) + 0.5, names)
    axes.set_yticks(np.arange(len(chart.agents)) + 0.5, map(plain, chart.agents))
    axes.set(ylim=(len(chart.agents), 0), title=chart.title, frame_on=False)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)


def _lines(figure: Figure, charts: list[Lines]) -> None:
    for index, chart in enumerate(charts):
        axes = figure.add_subplot(1, len(charts), index + 1, title=chart.title)
        for place, (agent, line) in enumerate(zip(chart.agents, chart.lines, strict=True)):
            colour, shape, hollow = Mark.of(place)
            axes.plot(
                *line[:2],
                "--" if hollow else "-",
                color=colour,
                marker=shape,
                markersize=4.5,
                markerfacecolor="white" if hollow else colour,
                markevery=(place * 0.015, 0.2) if chart.steps else None,
                drawstyle="steps-post" if chart.steps else "default",
                linewidth=1.1,
                label=plain(agent),
            )
        _scale(axes, "x", chart.x)
        _scale(axes, "y", chart.y)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.set_figheight(max(figure.get_figheight(), 0.18 * len(labels)))
    figure.legend(handles, labels, loc="outside right center", handlelength=3)


def _scale(axes: Axes, side: str, axis: Axis) -> None:
    axes.set(**{f"{side}lim": (axis.low, axis.high)})
    axes.set(**{f"{side}scale": "log" if axis.log else "linear", f"{side}label": axis.label})
    drawn = getattr(axes, f"{side}axis")
    drawn.set_ticks(*zip(*axis.ticks, strict=True))
    drawn.set_ticks([], minor=True)
    axes.grid(axis=side, alpha=0.25)  # type: ignore[arg-type]
    axes.spines[["top", "right"]].set_visible(False)
