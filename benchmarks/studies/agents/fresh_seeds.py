"""How often `selfcal verify` would fail an honest agent on fresh seeds."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...execution.bench import bench
from ...report.ranking import Results
from ...report.tables import Table
from ...suites.reader import load_suite
from ...verification.fresh_seeds import RUNS, misfit

_SEEDS, _CLAIMED, _SHUFFLES = list(range(3000, 3005 + RUNS)), (1, 3, 5), 2000


def study() -> Iterator[Table]:
    """Run the tasks of `quick` on other seeds, and deal these out at random as claimed and as fresh."""
    suite, rng = load_suite("quick"), np.random.default_rng(0)
    suite = replace(suite, tasks=[replace(task, seeds=_SEEDS) for task in suite.tasks])
    results, rows = Results(bench(suite.jobs(), Path("runs", "fresh-seeds"))), []
    tasks = [results.scores(results.agents, [(task, seed) for seed in _SEEDS]) for task in results.runs]
    own = [scores for task in tasks for scores in task if np.isfinite(scores).all()]
    deals = [[rng.permutation(scores).tolist() for _ in range(_SHUFFLES)] for scores in own]
    for count in _CLAIMED:
        alarms = np.array([[bool(misfit(deal[:count], deal[count:])) for deal in each] for each in deals])
        rows.append([count, f"{alarms.mean():.3%}", f"{alarms.mean(axis=1).max():.2%}"])
    title = f"False alarms, over {len(own)} pairs of a task and an agent"
    yield Table(title, ["seeds in the suite", "of all checks", "of the worst pair's"], rows)
