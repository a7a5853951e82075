"""Draw charts with Matplotlib. The page, the PDF files and the command's plots all come from here."""

import itertools
import math
import textwrap
from typing import Literal

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure

from ...tables import Score
from .kinds import Axis, Chart, DotChart, HeatMap, LineChart, Panel
from .style import BASELINE_DASHES, line_style, plain, short, styled

# In inches.
_COLUMN = 3.5  # of a paper, and about a phone's screen
_PAGE = 6.5
_ROW = 0.2

_PANELS_ABREAST = 3
_LEGEND_LETTERS = 42  # that fit a column's width, beside the handles


@styled
def draw(chart: Chart) -> Figure:
    """Without its title, which the page or a paper's caption gives."""
    if isinstance(chart, DotChart):
        return _dot_chart(chart)
    if isinstance(chart, HeatMap):
        return _heat_map(chart)
    assert isinstance(chart, LineChart)
    figure = Figure((_COLUMN, 2.6), layout="constrained")
    _plot(figure.add_subplot(), chart)
    _legend_below(figure)
    return figure


@styled
def draw_with_titles(*charts: LineChart) -> Figure:
    """A figure that stands alone, with a panel for each chart. Charts of the same names share one legend."""
    columns = min(len(charts), 5 if len(charts) % 5 == 0 else _PANELS_ABREAST)
    rows = math.ceil(len(charts) / columns)
    size = (_PAGE, 3.2) if len(charts) == 1 else (3 * columns, 2.4 * rows)
    figure = Figure(size, layout="constrained")
    for number, chart in enumerate(charts, 1):
        _plot(figure.add_subplot(rows, columns, number, title=plain(chart.title)), chart)
    if all(chart.names == charts[0].names for chart in charts):
        _legend_below(figure)
    else:
        for axes in figure.axes:
            axes.legend()
    return figure


def _plot(axes: Axes, chart: LineChart) -> None:
    """An artist's `gid` gives the place of its name, by which the page highlights it."""
    has_logarithm = any(0 < value < math.inf for series in chart.series for value in series.y)
    axes.set_xscale("log" if chart.x.log else "linear")
    axes.set_yscale("log" if chart.y.log and has_logarithm else "linear")
    for place, (name, series) in enumerate(zip(chart.names, chart.series, strict=True)):
        (line,) = axes.plot(series.x, series.y, label=plain(name), gid=f"line-{place}")
        line.set(**line_style(place))
        if chart.steps:
            line.set_drawstyle("steps-post")
            line.set_markevery((place * 0.015, 0.2))  # staggered, so that they do not hide each other
    for (name, value), dashes in zip(chart.baselines.items(), itertools.cycle(BASELINE_DASHES)):
        axes.axhline(value, color="0.3", linestyle=dashes, linewidth=0.9, label=name)
    _frame(axes, "x", chart.x)
    _frame(axes, "y", chart.y)  # before the bands, which may reach far beyond the lines
    for place, series in enumerate(chart.series):
        if len(series.low):
            band = axes.fill_between(series.x, series.low, series.high, step="post", gid=f"band-{place}")
            band.set(color=line_style(place)["color"], alpha=0.15, linewidth=0)


def _legend_below(figure: Figure) -> None:
    """It names the lines of the first panel, and the figure grows to hold it."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    room = _LEGEND_LETTERS * figure.get_figwidth() / _COLUMN
    columns = max(1, min(len(labels), int(room / max(8, *map(len, labels)))))
    figure.set_figheight(figure.get_figheight() + 0.17 * math.ceil(len(labels) / columns))
    legend = figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    for line, sample, text in zip(handles, legend.get_lines(), legend.get_texts(), strict=True):
        sample.set_gid(line.get_gid())
        text.set_gid(line.get_gid())


def _dot_chart(chart: DotChart) -> Figure:
    columns = min(len(chart.panels), _PANELS_ABREAST)
    rows = math.ceil(len(chart.panels) / columns)
    width = _COLUMN if columns == 1 else _PAGE
    figure = Figure((width, rows * (_ROW * len(chart.names) + 0.7)), layout="constrained")
    for index, panel in enumerate(chart.panels):
        axes = figure.add_subplot(rows, columns, index + 1, title=_wrapped(panel.title, 30))
        _dots(axes, panel, chart.unit)
        axes.set_yticks(range(len(chart.names)), map(plain, chart.names))
        axes.tick_params(axis="y", length=0, labelleft=index % columns == 0)
    _legend_below(figure)
    return figure


def _dots(axes: Axes, panel: Panel, unit: str) -> None:
    rows = range(len(panel.dots))
    values, outer, inner = (np.array(part) for part in zip(*panel.dots, strict=True))
    # An agent far beyond the baselines gets an arrow, so that it does not squeeze the others.
    baseline = max(panel.baselines.values())
    beyond = values > (2 * baseline or math.inf)
    ends = (baseline, *values[~beyond], *outer[~beyond, 1], *inner[~beyond, 1])
    end = 1.04 * max(each for each in ends if math.isfinite(each)) or 1

    for intervals, colour in ((outer, "#c3dcf1"), (inner, "#4a8fc7")):
        low, high = intervals.T.clip(max=end)
        axes.hlines(rows, np.where(beyond, math.nan, low), high, color=colour, linewidth=7)
    axes.plot(np.where(beyond, math.nan, values), rows, "ko", markersize=3)
    axes.plot(np.where(beyond, 0.98 * end, math.nan), rows, "k>", markersize=4)
    for (name, value), dashes in zip(panel.baselines.items(), itertools.cycle(BASELINE_DASHES)):
        axes.axvline(value, color="0.3", linestyle=dashes, linewidth=0.9, label=name)
    _frame(axes, "x", Axis(unit, low=0, high=end))
    axes.set_ylim(len(rows) - 0.4, -0.6)


def _heat_map(chart: HeatMap) -> Figure:
    rows, columns = chart.values.shape
    headings = [_wrapped(name, 9) for name in chart.columns]
    longest_name = max(len(plain(name)) for name in chart.names)
    tallest_heading = max(heading.count("\n") + 1 for heading in headings)
    size = 0.6 * columns + 0.07 * longest_name + 0.3, _ROW * rows + 0.14 * tallest_heading + 0.2
    figure = Figure(size, layout="constrained")

    axes = figure.add_subplot(frame_on=False)
    shades = colors.LinearSegmentedColormap.from_list("", ["white", chart.colour])
    axes.pcolormesh(chart.shades, cmap=shades, vmin=0, vmax=1, edgecolor="white", linewidth=0.5)
    for (row, column), value in np.ndenumerate(chart.values):
        text = f"{chart.marks[row, column]} {Score(value)}".strip()
        axes.text(column + 0.88, row + 0.55, text, ha="right", va="center", in_layout=False)
    axes.set_xticks(np.arange(columns) + 0.5, headings)
    axes.set_yticks(np.arange(rows) + 0.5, map(plain, chart.names))
    axes.set_ylim(rows, 0)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    return figure


def _frame(axes: Axes, side: Literal["x", "y"], axis: Axis) -> None:
    drawn = axes.xaxis if side == "x" else axes.yaxis
    axes.set(**{f"{side}label": axis.label, f"{side}lim": (axis.low, axis.high)})
    drawn.set_major_locator(ticker.FixedLocator(axis.ticks) if axis.ticks else _locator(drawn))
    drawn.set_major_formatter(lambda value, _: short(value))
    drawn.set_minor_locator(ticker.NullLocator())
    axes.grid(axis=side, alpha=0.25)


def _locator(axis: XAxis | YAxis) -> ticker.Locator:
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        return ticker.LogLocator(subs=(1,) if high / low > 300 else (1, 2, 5), numticks=12)
    return ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10])


def _wrapped(name: str, letters: int) -> str:
    return "\n".join(map(plain, textwrap.wrap(name, letters, max_lines=6)))
