"""A table of text, for the terminal, Markdown and CSV. In each, users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import rich.box
import rich.table
from rich.text import Text

_UNBROKEN = 40  # the widest column of a terminal whose cells are never wrapped
_GAP = 3  # between two columns there


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    labels: int = 1  # how many of the first columns name a row

    def terminal(self, width: int) -> Iterator[rich.table.Table]:
        """A table that is too wide comes in parts, so that no name or number is broken across lines."""
        lines = [[Text(show(cell)) for cell in row] for row in (self.columns, *self.rows)]
        sizes = [max(line[column].cell_len for line in lines) for column in range(len(self.columns))]
        needs = [min(size, _UNBROKEN) + _GAP for size in sizes]

        labels = list(range(self.labels))
        parts = [[*labels]]
        for column in range(self.labels, len(self.columns)):
            is_full = sum(needs[each] for each in parts[-1]) + needs[column] >= width
            if is_full and parts[-1] != labels:
                parts.append([*labels])
            parts[-1].append(column)

        for part in parts:
            title = Text(show(self.title)) if part is parts[0] else None
            table = rich.table.Table(title=title, box=rich.box.SIMPLE_HEAD, title_justify="left")
            for column in part:
                table.add_column(lines[0][column], overflow="fold")
            for line in lines[1:]:
                table.add_row(*(line[column] for column in part))
            yield table

    def markdown(self) -> str:
        lines = [[_escaped(cell) for cell in row] for row in (self.columns, *self.rows)]
        lines.insert(1, ["---"] * len(self.columns))
        return f"### {_escaped(self.title)}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def csv(self) -> str:
        text = io.StringIO()
        csv.writer(text).writerows([_inert(cell) for cell in row] for row in (self.columns, *self.rows))
        return text.getvalue()


class Score(float):
    """A number that shows three decimals, `failed` for infinity and a dash for NaN."""

    def __str__(self) -> str:
        return "-" if math.isnan(self) else "failed" if math.isinf(self) else f"{self:z.3f}"


def markdown_heading(title: str, notes: Sequence[str]) -> str:
    return "\n\n".join([f"## {_escaped(title)}", *map(_escaped, notes)]) + "\n"


def show(value: object) -> str:
    """A cell as printable text on one line."""
    if value is None:
        return "-"
    if isinstance(value, float) and not isinstance(value, Score):
        return f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"
    if isinstance(value, int):
        return f"{value:,}"
    return "".join(character if character.isprintable() else " " for character in str(value))


def _escaped(value: object) -> str:
    text = show(value).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*\[\]|~$]|(?<!\w)_|_(?!\w)|^_", r"\\\g<0>", text)


def _inert(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    return "'" + show(value) if show(value).lstrip().startswith(("=", "+", "-", "@")) else show(value)
