"""Check a stranger's results: every record against its suite, and a sample against reruns, old and fresh."""

import contextlib
import gzip
import itertools
import math
import platform
import random
import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..execution.pool import Pool
from ..results import store
from ..results.jobs import Job, ranking_score
from ..results.store import Record
from . import fresh_seeds
from .comparison import Verdict, judge, machine_failed, on_average
from .completeness import Coverage, entrant_of
from .trust import Admission, malformed

MAX_BYTES = 2**28  # of a pack, unzipped
# An agent's own linear algebra rounds differently on another CPU too. Any x86 can run these old routines.
_OTHER_CPU = {"OPENBLAS_CORETYPE": "Nehalem"} if platform.machine() in ("x86_64", "AMD64") else {}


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
    admission: Admission,
    coverage: Coverage,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Findings:
    """Check a pack or a folder, and rerun `sample` of its records, agent by agent in turn."""
    found = Findings()
    records = _load(path, lambda message: found.refused.append(Verdict("differs", message)))
    found.records = len(records) + len(found.refused)
    if not found.records:
        raise ValueError(f"there are no results in {path}")
    fitting, jobs = [], {}
    for record in records:
        if verdict := Verdict("differs", fault) if (fault := malformed(record)) else coverage.misfit(record):
            found.refused.append(verdict)
            continue
        fitting.append(record)
        try:
            jobs[record["key"]] = admission.job(record)
        except ValueError as error:
            found.refused.append(Verdict("unchecked", f"{error!s:.300}"))
    found.gaps += coverage.gaps(fitting)
    for suite in sorted({record["task"]["suite"] for record in fitting} - coverage.suites.keys()):
        found.notes.append(f"{suite!r:.80} is no built-in suite, so its tasks and seeds are the author's.")

    agents = _shuffled([record for record in fitting if record["key"] in jobs], seed)
    turns = itertools.zip_longest(*agents.values())
    chosen = [record for turn in turns for record in turn if record][:sample]
    if len(agents) > sample:
        found.notes.append(f"The sample reached {sample} of {len(agents):,} agents; raise --sample.")
    with contextlib.closing(Pool()) as pool, contextlib.closing(Pool(_OTHER_CPU)) as other_cpu:
        reruns, averages = _Reruns(pool, other_cpu, jobs), {}
        for done, record in enumerate(chosen):
            progress(done, len(chosen))
            agent = entrant_of(record)
            if (verdict := judge(record, reruns, agents[agent])).state == "amplified":
                if agent not in averages:
                    sampled = sum(entrant_of(each) == agent for each in chosen)
                    averages[agent] = on_average(agents[agent], reruns, at_least=sampled)
                verdict = averages[agent]
            if verdict.state == "differs":
                found.notes += _possible_causes(record, reruns(record, False))
            elif verdict.state == "holds":
                verdict = _on_fresh_seeds(record, agents[agent], reruns) or verdict
            found.reruns.append((record, verdict))
        progress(len(chosen), len(chosen))
    found.notes = list(dict.fromkeys(found.notes))
    return found


class _Reruns:
    """A `Rerun` in worker processes, under the time limit. It makes each run once."""

    def __init__(self, pool: Pool, other_cpu: Pool, jobs: dict[str, Job]) -> None:
        self._pool, self._other_cpu, self._jobs = pool, other_cpu, jobs
        self._made: dict[tuple[str, bool], Record] = {}

    def __call__(self, record: Record, nudged: bool) -> Record:
        if (run := (record["key"], nudged)) not in self._made:
            job = replace(self._jobs[record["key"]], remarks={"round_differently": nudged})
            self._made[run] = (self._other_cpu if nudged else self._pool).execute(job)
        return self._made[run]

    def fresh(self, record: Record) -> float:
        """Its score on a new device and drift. A failure counts as the worst, and no score as the best."""
        job = self._jobs[record["key"]]
        task = {key: value for key, value in job.task.items() if key != "logical"}
        again = self._pool.execute(replace(job, task=task, remarks={"fresh_seed": True}))
        if machine_failed(again["error"]):
            raise ValueError(f"a run on a fresh seed did not end: {again['error']}")
        return math.inf if again["error"] else _score(again) or 0


def _on_fresh_seeds(record: Record, own: list[Record], reruns: _Reruns) -> Verdict | None:
    scores = [_score(each) for each in own if each["task"] == record["task"] and not each["error"]]
    claimed = [score for score in scores if score is not None]
    try:
        reason = claimed and fresh_seeds.misfit(claimed, map(reruns.fresh, itertools.repeat(record)))
    except ValueError as error:
        return Verdict("unchecked", str(error))
    return Verdict("differs", reason) if reason else None


def _score(record: Record) -> float | None:
    return record["scores"].get(ranking_score(record["task"]))


def _load(path: Path, damaged: Callable[[str], None]) -> list[Record]:
    if path.is_file():
        # The store says what is wrong with a file that is no gzip.
        with contextlib.suppress(gzip.BadGzipFile, EOFError, zlib.error), gzip.open(path) as file:
            if file.seek(MAX_BYTES + 1) > MAX_BYTES:
                raise ValueError(f"{path} unzips to more than the limit of {MAX_BYTES >> 20} MB")
    try:
        return list(store.load(path, damaged).values())
    except (KeyError, TypeError):
        raise ValueError(f"{path} has a result without a valid key") from None


def _shuffled(records: Sequence[Record], seed: int) -> dict[str, list[Record]]:
    """Each agent's records, in an order that depends on the seed and not on the pack's."""
    agents = defaultdict(list)
    for record in random.Random(seed).sample(sorted(records, key=lambda r: r["key"]), len(records)):
        agents[entrant_of(record)].append(record)
    return agents


def _possible_causes(record: Record, again: Record) -> list[str]:
    theirs: Any = record["versions"] if isinstance(record.get("versions"), dict) else {}
    ours = again["versions"].items()
    others = [f"{k} {theirs.get(k, 'unknown')!s:.20} (here {v})" for k, v in ours if theirs.get(k) != v]
    causes = [f"the result was made with {', '.join(others)}"] if others else []
    if sum(str(each.get("selfcal-gym")).startswith("0.1.") for each in (theirs, again["versions"])) == 1:
        causes.append("folded shot noise has other random draws since selfcal-gym 0.2.0")
    if any(record["agent"].get(part) != again["agent"].get(part) for part in ("code", "files")):
        name = record["agent"]["name"]
        causes.append(f"the code or files of {name:.80} are not those that made the result")
    return [f"A possible cause: {cause}." for cause in causes]
