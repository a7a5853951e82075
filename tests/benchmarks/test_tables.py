"""Tables in a terminal of any width."""

import pytest
from rich.console import Console

from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.results.shipped import records_of
from selfcal_benchmarks.tables import Table, show


def printed(table, width):
    console = Console(width=width)
    with console.capture() as capture:
        console.print(*table.terminal(width))
    return capture.get()


@pytest.mark.parametrize("width", [50, 80, 120, 160])
def test_a_wide_table_breaks_no_name_and_no_number(width):
    board = Leaderboard(records_of("quick"))
    table = Table("", board.columns, [list(row.values()) for row in board], labels=2)
    lines = [line.split() for line in printed(table, width).splitlines()]
    for row in board:
        parts = [line[2:] for line in lines if line[:2] == [row["rank"], row["agent"]]]
        assert " ".join(word for part in parts for word in part) == " ".join(map(show, [*row.values()][2:]))


def test_a_long_cell_wraps_and_loses_nothing():
    text = printed(Table("", ["name", "cause"], [["q" * 200, "why not " * 30]]), 80)
    assert text.count("q") == 200 and text.count("why") == 30
    assert max(map(len, text.splitlines())) <= 80
