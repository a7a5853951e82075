"""The results that ship: the packs, among which a user's agent is ranked, and the informed reference's."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from . import store
from .jobs import digest
from .store import Record

SHIPPED = Path(__file__).with_name("informed.json")  # from `selfcal study limit`
FRONTIER = SHIPPED.with_name("informed-frontier.json")  # from `selfcal study frontier`


def records_of(suite: str) -> list[Record]:
    return list(store.load(path, print).values()) if (path := store.shipped(suite)) else []


def with_reference(records: Iterable[Record]) -> list[Record]:
    """Add the shipped results on the same tasks and seeds."""
    own = list(records)
    cells, taken = {(digest(r["task"]), r["seed"]) for r in own}, {record["key"] for record in own}
    others = (r for suite in sorted({record["task"]["suite"] for record in own}) for r in records_of(suite))
    return own + [r for r in others if r["key"] not in taken and (digest(r["task"]), r["seed"]) in cells]


def regrets() -> dict[tuple[str, int], float]:
    """The informed reference's, by the digest of the task, and the seed."""
    runs = (run for path in (SHIPPED, FRONTIER) for run in json.loads(path.read_text()))
    return {(digest(run["task"]), run["seed"]): run["regret"] for run in runs}


def text(runs: Iterable[tuple[dict[str, Any], int, float]]) -> str:
    """The file that holds these runs: each a task, a seed and a regret."""
    lines = (json.dumps({"task": task, "seed": seed, "regret": regret}) for task, seed, regret in runs)
    return "[\n" + ",\n".join(lines) + "\n]\n"
