"""The room on each task of the suite `frontier`: the shipped agents against its informed reference."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...report.ranking.grouping import score
from ...report.ranking.task_names import family
from ...results import shipped
from ...results.records import Arguments
from ...results.shipped import ReferenceRun
from ...suites.reader import load_suite
from ...tables import Score, Table
from ..references.frontier import Reference
from ..references.scoring import reference_regret

# Of the reference, for each family: the best of a few trials on seeds that no ranking uses.
SETTINGS: dict[str, Arguments] = {
    "defects": {"shots": 500, "slack": 0.1},
    "shared": {"shots": 2000},
    "few updates": {"shots": 2000, "opposites": 16, "enough": 0.1},
    "chip": {"shots": 2500, "opposites": 2, "time": 1e7, "width": 0.8},
}

_OUT = Path("selfcal-frontier.json")
_SHOWN = 3  # agents


def study() -> Iterator[Table]:
    """Run the reference. The agents' figures are the shipped ones."""
    runs = []
    for task in load_suite("frontier").tasks:
        settings = SETTINGS[family(task.spec)]
        for seed in task.seeds:
            regret = reference_regret(Reference, task.spec, seed, **settings)
            runs.append(ReferenceRun(task.spec, seed, regret))
    shipped.save_reference(_OUT, runs)
    yield room({(run.task.key, run.seed): run.regret for run in runs})


def room(reference: dict[tuple[str, int], float]) -> Table:
    """From the reference's regrets, as `shipped.regrets` gives them."""
    regrets: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for record in shipped.records_of("frontier"):
        regrets[record.task.key][record.agent.name].append(score(record, "regret"))
    rows = []
    for task in load_suite("frontier").tasks:
        key = task.spec.key
        best = sorted((np.median(own), agent) for agent, own in regrets[key].items())[:_SHOWN]
        limit = np.median([reference[key, seed] for seed in task.seeds])
        agents = [f"{regret:.3f}, {agent}" for regret, agent in best]
        rows.append([task.spec.name, *agents, Score(limit), f"{best[0][0] / limit:.1f}"])
    columns = ["task", "best", "second", "third", "informed reference", "best over reference"]
    return Table(f"Median regret; the reference's runs are in {_OUT}", columns, rows)
