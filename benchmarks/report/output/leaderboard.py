"""A leaderboard for scripts and notebooks."""

import html
from collections.abc import Iterable, Iterator
from typing import Any

from selfcal_gym.files import Json

from ...results.records import Record
from ...tables import Table, markdown_heading, show
from ..ranking import Results, rank
from . import standings


class Leaderboard:
    """The table that `selfcal bench` shows. Print it, or take a row by its place or by the agent's name.

    Args:
        records: stored results of one version of one suite. `rank` supplies them.

    Attributes:
        title: the suite, and whether the ranking is partial.
        columns: their names.
        rows: from best to worst, each a dict by column. Scores are floats.
        notes: what to know when reading it.
        results: the runs behind it, which `learning_curves` draws.
    """

    def __init__(self, records: Iterable[Record | dict[str, Json]]) -> None:
        self.results = results = Results(records)
        ranking = rank(results)
        self._table = standings.tables(results, ranking)[0]
        self.title = f"{self._table.title}: {results.suite}, version {results.version}"
        self.columns = list(self._table.columns)
        self.rows = [dict(zip(self.columns, row, strict=True)) for row in self._table.rows]
        self.notes = standings.notes(results, ranking)

    def __getitem__(self, row: int | str) -> dict[str, Any]:
        if not isinstance(row, str):
            return self.rows[row]
        return {found.get("agent", found.get("task")): found for found in self.rows}[row]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def markdown(self) -> str:
        """The table and its notes as Markdown."""
        return markdown_heading(self.title, self.notes) + "\n" + self._table.markdown()

    def __repr__(self) -> str:
        lines = _cells(self._table)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([show(self.title), "", *text, "", *map(show, self.notes)])

    def _repr_html_(self) -> str:
        def tags(tag: str, texts: Iterable[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        head, *body = _cells(self._table)
        rows = "".join(f"<tr>{tags('td', row)}</tr>" for row in body)
        head_row = f"<thead><tr>{tags('th', head)}</tr></thead>"
        table = f"{tags('caption', [self.title])}{head_row}<tbody>{rows}</tbody>"
        return f"<table>{table}</table>{tags('p', self.notes)}"


def _cells(table: Table) -> list[list[str]]:
    return [[show(cell) for cell in row] for row in (table.columns, *table.rows)]
