"""Run a study's suite on all cores. Results are kept in `runs/NAME`, so a study resumes."""

from pathlib import Path

import numpy as np

from ...execution.bench import bench
from ...report.ranking import Results, score
from ...results.store import Record
from ...suites.reader import load_suite


def results_of(name: str) -> Results:
    suite = load_suite(str(Path(__file__).with_name(f"{name}.toml")))
    return Results(bench(suite.jobs(), Path("runs", name)))


def median(by_seed: dict[int, Record], key: str) -> float:
    return float(np.median([score(record, key) for record in by_seed.values()]))
