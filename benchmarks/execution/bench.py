"""Run the jobs that a folder of results lacks, here or on a Dask cluster."""

import contextlib
import os
import queue
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any

from selfcal_gym import validation

from ..results.jobs import Job, ranking_score
from ..results.store import Record
from ..suites.entries import merged_notes
from .backends import Place, locally, on_cluster
from .pool import tenant
from .preflight import check, lacking
from .results_folder import Ledger

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25


def bench(
    jobs: Sequence[Job],
    out: Path,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    retry_failed: bool = False,
    warn: Callable[[str], None] = print,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Record]:
    """Return a record for each job, running and storing those that `out` does not hold.

    Benches that run in one folder at the same time share the work.
    """
    if workers is not None and cluster is not None:
        raise ValueError("pass --workers or --cluster, not both")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = validation.integer("workers", cores if workers is None else workers, 1, 1024)
    ledger = Ledger(out, retry_failed, warn)
    keyed = [(job.key, job) for job in jobs]  # once, since each key is a hash
    records = {key: record for key, job in keyed if (record := ledger.find(key, job))}
    pending = {key: job for key, job in keyed if key not in records}
    check(jobs, list(pending.values()), warn)
    for note in merged_notes(job.remarks["note"] for job in pending.values() if "note" in job.remarks):
        warn(note)
    if failed := [record for record in records.values() if record["error"]]:
        cause = failed[0].get("traceback") or failed[0]["error"]
        warn(f"{len(failed)} stored runs have failed; --retry-failed runs them again. The first:\n{cause}")
    done = len(jobs) - len(pending)
    progress(done, len(jobs))
    if pending:
        _prepare(out)
        told: set[str] = set()
        with (
            locally(workers) if cluster is None else on_cluster(cluster, _CONNECT_SECONDS, warn) as place,
            contextlib.closing(_finish(pending, place, ledger)) as finished,
        ):
            for key, record in finished:
                records[key] = record
                for message in _warnings(pending[key], record, ledger):
                    if message not in told:
                        told.add(message)
                        warn(message)
                done += 1
                progress(done, len(jobs))
    return ledger.make_current([records[key] for key, _ in keyed])


def _finish(jobs: dict[str, Job], place: Place, ledger: Ledger) -> Generator[tuple[str, Record], None, None]:
    """Each job's key with its stored record, whether we made it or another bench did."""
    # Agent by agent, so that few workers have to start.
    waiting = deque(sorted(jobs, key=lambda key: tenant(jobs[key])))
    running: dict[Any, str] = {}
    wake: queue.SimpleQueue[object] = queue.SimpleQueue()
    try:
        while waiting or running:
            for _ in range(len(waiting)):
                if len(running) >= place.capacity():
                    break
                key = waiting.popleft()
                if not ledger.claim(key, jobs[key]):
                    waiting.append(key)
                elif record := ledger.find(key, jobs[key]):
                    ledger.claims.release(key)
                    yield key, record
                else:
                    running[future := place.submit(jobs[key])] = key
                    future.add_done_callback(wake.put)
            if waiting or running:
                with contextlib.suppress(queue.Empty):
                    wake.get(timeout=_POLL_SECONDS)
            for future in [future for future in running if future.done()]:
                key, record = running.pop(future), ledger.save(future.result())
                ledger.claims.release(key)
                yield key, record
    finally:
        ledger.claims.release()


def _warnings(job: Job, record: Record, ledger: Ledger) -> list[str]:
    name, again = job.agent["name"], "run the bench again"
    changed = ledger.changed_files(job, record)
    messages = [f"{name} read another {path} than was here when the bench began; {again}" for path in changed]
    if record["error"]:
        messages.append(f"{name} failed on {job.task['name']}, seed {job.seed}: {record['error']}")
        messages += filter(None, [record.get("traceback")])
    for score in (ranking_score(job.task), "logical"):
        if reason := record.get("missing", {}).get(score):
            messages.append(lacking(job, score, reason))
    return messages


def _prepare(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise OSError(f"cannot store results in the folder {out}: {error.strerror}") from None
