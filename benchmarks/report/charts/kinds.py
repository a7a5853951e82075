"""What a chart shows, apart from how it is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...tables import Score, Table

BEST = "●"
TIED = "○"


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    names: Sequence[str]  # of its rows or lines: mostly agents, from the best down


class Dot(NamedTuple):
    value: float
    interval: Sequence[float] = (math.nan, math.nan)
    inner: Sequence[float] = (math.nan, math.nan)  # a narrower interval, drawn darker


@dataclass(frozen=True)
class Panel:
    title: str
    dots: list[Dot]  # one for each name
    baselines: dict[str, float]
    digits: int = 3

    def text(self, value: float) -> str:
        return f"{value:.{self.digits}f}" if math.isfinite(value) else str(Score(value))


@dataclass(frozen=True)
class DotChart(Chart):
    unit: str
    panels: list[Panel]

    def table(self) -> Table:
        rows = []
        for index, name in enumerate(self.names):
            rows.append([name, *(panel.text(panel.dots[index].value) for panel in self.panels)])
        for name in self.panels[0].baselines:
            rows.append([name, *(panel.text(panel.baselines[name]) for panel in self.panels)])
        return Table(self.title, ["", *(panel.title for panel in self.panels)], rows)


@dataclass(frozen=True)
class HeatMap(Chart):
    """Its arrays are (names, columns)."""

    columns: list[str]
    values: np.ndarray
    shades: np.ndarray  # from 0 to 1
    marks: np.ndarray  # BEST, TIED or nothing
    colour: str

    def table(self) -> Table:
        rows = []
        for name, values, marks in zip(self.names, self.values, self.marks, strict=True):
            cells = [f"{Score(value)} {mark}".strip() for value, mark in zip(values, marks, strict=True)]
            rows.append([name, *cells])
        return Table(self.title, ["agent", *self.columns], rows)


class Axis(NamedTuple):
    """Matplotlib chooses the ends and the ticks that are not given."""

    label: str
    log: bool = False
    low: float | None = None
    high: float | None = None
    ticks: Sequence[float] = ()


class Series(NamedTuple):
    """A line, in a band from `low` to `high`. A point that is not finite leaves a gap."""

    x: Sequence[float] = ()
    y: Sequence[float] = ()
    low: Sequence[float] = ()
    high: Sequence[float] = ()


@dataclass(frozen=True)
class LineChart(Chart):
    x: Axis
    y: Axis
    series: list[Series]  # one for each name
    steps: bool = False  # whether a value holds until the next
    baselines: dict[str, float] = field(default_factory=dict)
