"""The room on each task of the suite `frontier`: the shipped agents against its informed reference."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...report.ranking.grouping import score
from ...report.tables import Score, Table
from ...results import shipped, store
from ...results.jobs import digest
from ...suites.reader import load_suite
from ..references.frontier import Reference
from ..references.scoring import reference_regret

# Of the reference, for each task's preset: the best of a few trials on seeds that no ranking uses.
SETTINGS: dict[str, dict[str, Any]] = {
    "defects": {"shots": 500, "slack": 0.1},
    "hardware": {"shots": 2000},
    "few-updates": {"shots": 2000, "opposites": 16, "enough": 0.1},
    "chip": {"shots": 2500, "opposites": 2, "time": 1e7, "width": 0.8},
}

_OUT = Path("selfcal-frontier.json")
_SHOWN = 3  # agents


def study() -> Iterator[Table]:
    """Run the reference. The agents' figures are the shipped ones."""
    runs = [
        (task.spec, seed, reference_regret(Reference, task.spec, seed, **SETTINGS[task.preset]))
        for task in load_suite("frontier").tasks
        for seed in task.seeds
    ]
    store.write_whole(_OUT, shipped.text(runs).encode())
    yield room({(digest(task), seed): regret for task, seed, regret in runs})


def room(reference: dict[tuple[str, int], float]) -> Table:
    """From the reference's regrets, as `shipped.regrets` gives them."""
    regrets: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for record in shipped.records_of("frontier"):
        regrets[digest(record["task"])][record["agent"]["name"]].append(score(record, "regret"))
    rows = []
    for task in load_suite("frontier").tasks:
        key = digest(task.spec)
        best = sorted((np.median(own), agent) for agent, own in regrets[key].items())[:_SHOWN]
        limit = np.median([reference[key, seed] for seed in task.seeds])
        agents = [f"{regret:.3f}, {agent}" for regret, agent in best]
        rows.append([task.spec["name"], *agents, Score(limit), f"{best[0][0] / limit:.1f}"])
    columns = ["task", "best", "second", "third", "informed reference", "best over reference"]
    return Table(f"Median regret; the reference's runs are in {_OUT}", columns, rows)
