"""A table of text, for the terminal, Markdown and CSV. In each, users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import rich.box
import rich.table
from rich.text import Text


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    def terminal(self) -> rich.table.Table:
        table = rich.table.Table(title=Text(show(self.title)), box=rich.box.SIMPLE_HEAD, title_justify="left")
        for column in self.columns:
            table.add_column(Text(show(column)), overflow="fold")
        for row in self.rows:
            table.add_row(*(Text(show(cell)) for cell in row))
        return table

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
