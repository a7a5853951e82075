"""What a figure shows, apart from how it is drawn. The page and the PDF files draw the same charts."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import ticker

from ..tables import Score, Table

BEST, TIED = "●", "○"

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#a8538c", "#b87f00", "#3d9bd1", "#222222"  # after Okabe and Ito
_SHAPES = "os^DvPX"  # Matplotlib's names


class Mark(NamedTuple):
    """An agent's look. Among the first 14 no two share a shape and a fill, so colour is never needed."""

    colour: str
    shape: str
    hollow: bool  # and its line dashed

    @classmethod
    def of(cls, place: int) -> "Mark":
        lap, index = divmod(place, len(_SHAPES))
        return cls(_COLOURS[(index + lap // 2) % len(_COLOURS)], _SHAPES[index], lap % 2 == 1)


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    ticks: list[tuple[float, str]]
    log: bool = False

    @classmethod
    def linear(cls, label: str, high: float, bins: int = 5) -> "Axis":
        """From 0."""
        ticks = ticker.MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10]).tick_values(0, high := high or 1)
        return cls(label, 0, high, [(float(tick), _short(tick)) for tick in ticks if tick <= high * 1.001])

    @classmethod
    def logarithmic(cls, label: str, values: Iterable[float]) -> "Axis":
        """Around those of the values that it can show."""
        shown = [value for value in values if 0 < value < math.inf] or [1]
        low, high = min(shown) / 1.1, max(shown) * 1.1
        steps = (1,) if high / low > 300 else (1, 2, 5) if high / low > 6 else (1, 1.5, 2, 3, 5, 7)
        decades = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 1)
        ticks = [step * 10.0**decade for decade in decades for step in steps]
        if sum(low <= tick <= high for tick in ticks) < 2:
            low, high = max(t for t in ticks if t <= low), min(t for t in ticks if t >= high)
        return cls(label, low, high, [(tick, _short(tick)) for tick in ticks if low <= tick <= high], True)


class Dot(NamedTuple):
    value: float
    interval: Sequence[float] = (math.nan, math.nan)
    inner: Sequence[float] = (math.nan, math.nan)  # a narrower interval, drawn dark in place of the dot


@dataclass(frozen=True)
class Panel:
    title: str
    dots: list[Dot]  # one for each agent
    lines: dict[str, float]  # what to compare them with: the first is dashed, the second dotted
    digits: int = 3

    @property
    def axis(self) -> Axis:
        """It ends by twice the highest line, so that an agent that diverges does not squeeze the others."""
        line = max(self.lines.values())
        ends = [end for dot in self.dots for end in (dot.value, dot.interval[1]) if math.isfinite(end)]
        high = 1.04 * min(max([line, *ends]), 2 * line or math.inf)
        return Axis.linear("", high, 4 if high > 1 else 3)  # small numbers are long

    def text(self, value: float) -> str:
        return f"{value:.{self.digits}f}" if math.isfinite(value) else str(Score(value))


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    agents: Sequence[str]  # their labels, from the best down


@dataclass(frozen=True)
class Dots(Chart):
    unit: str
    panels: list[Panel]

    def table(self) -> Table:
        rows = [[a, *(p.text(p.dots[i].value) for p in self.panels)] for i, a in enumerate(self.agents)]
        rows += [[line, *(p.text(p.lines[line]) for p in self.panels)] for line in self.panels[0].lines]
        return Table(self.title, ["", *(panel.title for panel in self.panels)], rows)


@dataclass(frozen=True)
class Grid(Chart):
    """A heat map. Its arrays are (agents, columns)."""

    columns: list[str]
    values: np.ndarray
    shades: np.ndarray  # from 0 to 1
    marks: np.ndarray  # BEST, TIED or nothing
    colour: str

    def table(self) -> Table:
        rows = [
            [agent, *(f"{Score(value)} {mark}".strip() for value, mark in zip(*cells, strict=True))]
            for agent, *cells in zip(self.agents, self.values, self.marks, strict=True)
        ]
        return Table(self.title, ["agent", *self.columns], rows)


class Line(NamedTuple):
    """A point that is not finite leaves a gap."""

    x: Sequence[float] = ()
    y: Sequence[float] = ()
    low: Sequence[float] = ()
    high: Sequence[float] = ()


@dataclass(frozen=True)
class Lines(Chart):
    x: Axis
    y: Axis
    lines: list[Line]  # one for each agent
    steps: bool = False


def evenly(count: int, most: int) -> np.ndarray:
    """The indices of at most so many of `count` points, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _short(value: float) -> str:
    """
    >>> [_short(value) for value in (0.0, 0.25, 1e-5, 1500, 2e6)]
    ['0', '0.25', '1e-5', '1.5k', '2M']
    """
    if value >= 1000:
        return ticker.EngFormatter(sep="", usetex=False, useMathText=False).format_eng(value)
    if 0 < value < 0.00099:
        return np.format_float_scientific(value, 2, trim="-", exp_digits=1)
    return np.format_float_positional(value, 3, fractional=False, trim="-")
