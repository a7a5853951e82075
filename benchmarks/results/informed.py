"""The informed reference's regret on tasks of the `standard` suite, which `selfcal study limit` measures."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .jobs import digest

SHIPPED = Path(__file__).with_name("informed.json")


def regrets() -> dict[tuple[str, int], float]:
    """By the digest of the task, and the seed."""
    return {(digest(run["task"]), run["seed"]): run["regret"] for run in json.loads(SHIPPED.read_text())}


def text(runs: Iterable[tuple[dict[str, Any], int, float]]) -> str:
    """The file that holds these runs: each a task, a seed and a regret."""
    lines = (json.dumps({"task": task, "seed": seed, "regret": regret}) for task, seed, regret in runs)
    return "[\n" + ",\n".join(lines) + "\n]\n"
