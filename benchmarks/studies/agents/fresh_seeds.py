"""How often `selfcal verify` fails honest results of another CPU, and how small a faked gain it catches."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from ...execution.bench import bench
from ...report.ranking import Results
from ...results.records import Record
from ...suites.reader import load_suite
from ...tables import Table
from ...verification.comparison import compare
from ...verification.fresh_seeds import FALSE_ALARMS, MOST_SEEDS, against_fresh, log_score

_SEEDS = list(range(3000, 3030))
_RERUN_SEEDS = _SEEDS[:5]
_OTHER_CPU = {"OPENBLAS_CORETYPE": "Nehalem"}  # old routines that any x86 can run, and that round otherwise
_DEALS = 1000
_GAINS = (0.1, 0.2, 0.3, 0.5)


def study() -> Iterator[Table]:
    """Run the tasks of `quick` on other seeds, and deal these out at random as claimed and as fresh."""
    with mock.patch.dict(os.environ, _OTHER_CPU):
        claimed = _run(_SEEDS, "other-cpu")
    yield _reruns(claimed, _run(_RERUN_SEEDS, "this-cpu"))

    results = Results(claimed)
    scores = np.array(
        [results.scores(results.agents, [(task, seed) for seed in _SEEDS]) for task in results.runs]
    )
    logs = np.vectorize(lambda score: log_score([score]))(scores).swapaxes(0, 1)  # (agents, tasks, seeds)
    rng = np.random.default_rng(0)
    rows = [_one_agent(logs, seeds, rng) for seeds in (1, 3, 5)]
    columns = ["seeds in the suite", "honest packs failed", "of the worst agent's"]
    yield Table("A pack of one agent", [*columns, *(f"caught: {gain:.0%} lower" for gain in _GAINS)], rows)
    rows = [[seeds, f"{_all_agents(logs, seeds, rng):.2%}"] for seeds in (1, 3, 5)]
    yield Table(f"A pack of all {len(logs)} agents, with one task sampled for each", columns[:2], rows)


def _run(seeds: list[int], name: str) -> list[Record]:
    suite = load_suite("quick")
    suite = replace(suite, tasks=[replace(task, seeds=seeds) for task in suite.tasks])
    return bench(suite.jobs(), Path("runs", "fresh-seeds", name))


def _reruns(claimed: list[Record], reruns: list[Record]) -> Table:
    by_key = {record.key: record for record in claimed}
    states: Counter[tuple[str, str]] = Counter()
    for again in reruns:
        verdict = compare(again.task, by_key[again.key].outcome, again.outcome)
        states[again.agent.name, verdict.state] += 1
    names = sorted({name for name, _ in states})
    rows = [[name, *(states[name, state] for state in ("holds", "strays", "differs"))] for name in names]
    return Table("Reruns of another CPU's results", ["agent", "repeat", "stray", "are called false"], rows)


def _one_agent(logs: np.ndarray, seeds: int, rng: np.random.Generator) -> list[object]:
    """The sample then has every task."""
    by_seed = logs.mean(axis=1)
    honest = [np.mean([_fails(own, seeds, rng) for _ in range(_DEALS)]) for own in by_seed]
    caught = [
        np.mean([_fails(own, seeds, rng, gain) for own in by_seed for _ in range(100)]) for gain in _GAINS
    ]
    return [seeds, f"{np.mean(honest):.2%}", f"{max(honest):.1%}", *(f"{share:.0%}" for share in caught)]


def _all_agents(logs: np.ndarray, seeds: int, rng: np.random.Generator) -> float:
    def any_fails() -> bool:
        sampled = [own[rng.integers(len(own))] for own in logs]
        return any(_fails(own, seeds, rng, level=FALSE_ALARMS / len(logs)) for own in sampled)

    return float(np.mean([any_fails() for _ in range(2 * _DEALS)]))


def _fails(
    logs: np.ndarray, seeds: int, rng: np.random.Generator, gain: float = 0, level: float = FALSE_ALARMS
) -> bool:
    dealt = rng.permutation(logs).tolist()
    claim = float(np.mean(dealt[:seeds]) + np.log1p(-gain))
    return not against_fresh(claim, seeds, dealt[seeds : seeds + MOST_SEEDS], level).passed
