"""Print the manual's table of a shipped suite: python leaderboards.py SUITE..."""

import sys
from collections.abc import Mapping, Sequence

from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.results.shipped import records_of
from selfcal_benchmarks.tables import show

# The columns of each suite, after its rank, agent and regret.
COLUMNS = {
    "standard": ["95% interval", "on BB", "on Rydberg", "worst run"],
    "hardware": ["95% interval", "worst run", "harm"],
    "pairs": ["95% interval", "worst run"],
    "frontier": ["on chip", "on defects", "on few updates", "on shared"],
    "stress": ["90th percentile", "worst run"],
}
ROWS = {"frontier": 6}  # the other suites have all of theirs


def line(row: Mapping[str, object], columns: Sequence[str]) -> str:
    return "| " + " | ".join(show(row[column]) for column in columns) + " |\n"


def table(board: Leaderboard) -> str:
    suite = board.results.suite
    columns = ["rank", "agent", "regret", *COLUMNS[suite]]
    head = "| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|\n"
    return head + "".join(line(row, columns) for row in board.rows[: ROWS.get(suite)])


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(table(Leaderboard(records_of(name))))
