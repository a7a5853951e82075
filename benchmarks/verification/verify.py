"""Check a stranger's results: every record against its suite, and a sample against reruns, old and fresh."""

import contextlib
import itertools
import math
import random
import secrets
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from msgspec import structs

from ..execution.pool import Pool
from ..results import revisions, store
from ..results.jobs import Job
from ..results.records import Record
from .comparison import Verdict, compare, machine_failed
from .completeness import Coverage, entrant_of
from .fresh_seeds import FALSE_ALARMS, against_fresh, log_score
from .trust import Permissions


@dataclass
class Findings:
    """The outcome of `verify`.

    Attributes:
        records: how many there are.
        reruns: each sampled record, with its verdict.
        refused: the verdicts on the records that could not be sampled.
        gaps: why the pack is incomplete.
        notes: possible causes of a difference, and what was beyond checking.
    """

    records: int = 0
    reruns: list[tuple[Record, Verdict]] = field(default_factory=list)
    refused: list[Verdict] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def state(self) -> str:
        """`differs` if any record does; `holds` only if all is there, and nothing went unchecked."""
        states = {verdict.state for verdict in (*self.refused, *(verdict for _, verdict in self.reruns))}
        if "differs" in states:
            return "differs"
        return "holds" if states == {"holds"} and not self.gaps else "unchecked"


def verify(
    path: Path,
    sample: int,
    seed: int,
    permissions: Permissions,
    coverage: Coverage,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Findings:
    """Check a pack or a folder, and rerun `sample` of its records, agent by agent in turn."""
    found = Findings()
    records = _checked_records(path, coverage, found)
    jobs = {}
    for record in records:
        try:
            jobs[record.key] = permissions.job(record)
        except ValueError as error:
            found.refused.append(Verdict("unchecked", f"{error!s:.300}"))

    agents = _shuffled([record for record in records if record.key in jobs], seed)
    turns = itertools.zip_longest(*agents.values())
    chosen: dict[str, list[Record]] = defaultdict(list)
    for record in [record for turn in turns for record in turn if record][:sample]:
        chosen[entrant_of(record)].append(record)
    if len(agents) > sample:
        found.notes.append(f"The sample reached {sample} of {len(agents):,} agents; raise --sample.")

    total = sum(map(len, chosen.values()))
    progress(0, total)
    with contextlib.closing(Pool()) as pool:
        for agent, sampled in chosen.items():
            verdicts = [_rerun(record, jobs[record.key], pool, found.notes) for record in sampled]
            believed = [r for r, v in zip(sampled, verdicts, strict=True) if v.state in ("holds", "strays")]
            test = _on_fresh_seeds(believed, agents[agent], jobs, pool, FALSE_ALARMS / len(chosen))
            found.reruns += [(r, _decided(v, test)) for r, v in zip(sampled, verdicts, strict=True)]
            progress(len(found.reruns), total)
    found.notes = list(dict.fromkeys(found.notes))
    return found


def _checked_records(path: Path, coverage: Coverage, found: Findings) -> list[Record]:
    """The ranked results at `path` that are runs of their suites. The faults of others go to `found`."""
    records = store.load(path, lambda message: found.refused.append(Verdict("differs", message)))
    found.records = len(records) + len(found.refused)
    if not found.records:
        raise ValueError(f"there are no results in {path}")
    ranked, earlier = revisions.split(records.values())
    if earlier:
        found.notes.append(f"{len(earlier):,} results of earlier code are neither ranked nor checked.")
    fitting = []
    for record in ranked:
        if verdict := coverage.misfit(record):
            found.refused.append(verdict)
        else:
            fitting.append(record)
    found.gaps += coverage.gaps(fitting)
    for suite in sorted({record.task.suite for record in fitting} - coverage.suites.keys()):
        found.notes.append(f"{suite!r:.80} is no built-in suite, so its tasks and seeds are the author's.")
    return fitting


def _rerun(record: Record, job: Job, pool: Pool, notes: list[str]) -> Verdict:
    try:
        again = pool.execute(job)
    except ValueError as error:
        return Verdict("unchecked", str(error))
    verdict = compare(record.task, record.outcome, again.outcome)
    if verdict.state in ("differs", "strays"):
        notes += _possible_causes(record, again)
    return verdict


def _on_fresh_seeds(
    sampled: list[Record], own: list[Record], jobs: dict[str, Job], pool: Pool, level: float
) -> Verdict | None:
    """Test all of an agent's `own` scores on the tasks of the `sampled` results; `None` if it has none."""
    tasks = {record.task.key: jobs[record.key] for record in sampled}
    claimed = defaultdict(list)
    for record in own:
        task = record.task.key
        if task in tasks and not record.outcome.error and (score := _score(record)) is not None:
            claimed[task].append(score)
    if not claimed:
        return None
    claim = statistics.fmean(map(log_score, claimed.values()))
    fresh = _fresh_scores([tasks[task] for task in claimed], pool)
    try:
        test = against_fresh(claim, min(map(len, claimed.values())), fresh, level)
    except ValueError as error:
        return Verdict("unchecked", str(error))
    if test.passed:
        limit = f"a claim {test.limit:.0%} below them would fail"
        return Verdict("holds", f"{test.seeds} fresh seeds agree, and {limit}")
    return Verdict("differs", f"its scores are {test.gain:.0%} below those of {test.seeds} fresh seeds")


def _fresh_scores(jobs: list[Job], pool: Pool) -> Iterator[float]:
    """The `log_score` of one new seed after another. The 32 bits that an agent gets tell it nothing."""
    while True:
        seed = secrets.randbits(128)
        scores = []
        for job in jobs:
            undecoded = structs.replace(job.task, logical=0)
            run = pool.execute(structs.replace(job, task=undecoded, seed=seed))
            if machine_failed(run.outcome.error):
                raise ValueError(f"a run on a fresh seed did not end: {run.outcome.error}")
            scores.append(math.inf if run.outcome.error else _score(run) or 0)
        yield log_score(scores)


def _decided(rerun: Verdict, test: Verdict | None) -> Verdict:
    """The verdict on a result, from its rerun and from its agent's test on fresh seeds."""
    if rerun.state in ("differs", "unchecked"):
        return rerun
    if test is not None:
        return Verdict(test.state, f"{rerun.reason}; {test.reason}")
    return rerun if rerun.state == "holds" else Verdict("unchecked", f"{rerun.reason}, and it has no score")


def _score(record: Record) -> float | None:
    return record.outcome.score(record.task.score)


def _shuffled(records: Sequence[Record], seed: int) -> dict[str, list[Record]]:
    """Each agent's records, in an order that depends on the seed and not on the pack's."""
    agents = defaultdict(list)
    for record in random.Random(seed).sample(sorted(records, key=lambda r: r.key), len(records)):
        agents[entrant_of(record)].append(record)
    return agents


def _possible_causes(record: Record, again: Record) -> list[str]:
    theirs = record.versions
    ours = again.versions.items()
    others = [f"{k} {theirs.get(k, 'unknown')!s:.20} (here {v})" for k, v in ours if theirs.get(k) != v]
    causes = [f"the result was made with {', '.join(others)}"] if others else []
    if sum(str(each.get("selfcal-gym")).startswith("0.1.") for each in (theirs, again.versions)) == 1:
        causes.append("folded shot noise has other random draws since selfcal-gym 0.2.0")
    return [f"A possible cause: {cause}." for cause in causes]
