"""Run the jobs that a folder of results lacks, here or on a Dask cluster."""

import contextlib
import os
import queue
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future
from pathlib import Path

from selfcal_gym import validation

from ..results.jobs import Job
from ..results.records import Record
from ..suites.entries import merged_notes
from ..suites.task_filter import matching
from . import reuse
from .backends import Backend, locally, on_cluster
from .pool import worker_key
from .preflight import check, lacking
from .results_folder import ResultsFolder

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.25


def bench(
    jobs: Sequence[Job],
    out: Path,
    *,
    tasks: str | Sequence[str] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    retry_failed: bool = False,
    warn: Callable[[str], None] = print,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Record]:
    """Return a record for each job, running and storing those that `out` does not hold.

    Benches that run in one folder at the same time share the work. With `tasks`, only the jobs of the
    tasks whose names match are run.
    """
    if workers is not None and cluster is not None:
        raise ValueError("pass --workers or --cluster, not both")
    cores = len(os.sched_getaffinity(0))
    workers = validation.integer("workers", cores if workers is None else workers, 1, 1024)
    others: list[Job] = []
    if tasks is not None:
        names = matching(tasks, [job.task.name for job in jobs])
        others = [job for job in jobs if job.task.name not in names]
        jobs = [job for job in jobs if job.task.name in names]
    folder = ResultsFolder(out, warn)
    if retry_failed:
        folder.drop([record for record in folder.records() if record.outcome.error])

    may_run = [job for job in jobs if job.unvouched or not folder.find(job)]
    check(jobs, may_run, warn)
    if may_run:
        _prepare(out)
        with locally(workers) if cluster is None else on_cluster(cluster, _CONNECT_SECONDS, warn) as backend:
            reuse.keep_other_code_apart(jobs, folder)
            reuse.confirm(jobs, others, backend, folder, warn)
            _report_stored_failures(jobs, folder, warn)
            _run_missing(jobs, backend, folder, warn, progress)
            if not reuse.confirm(jobs, [], backend, folder, warn):
                raise ValueError(f"another bench in {out} got other results; run again once it has ended")
    else:
        _report_stored_failures(jobs, folder, warn)
        progress(len(jobs), len(jobs))
    return [record for job in jobs if (record := folder.find(job))]


def _report_stored_failures(jobs: Sequence[Job], folder: ResultsFolder, warn: Callable[[str], None]) -> None:
    if failed := [record for job in jobs if (record := folder.find(job)) and record.outcome.error]:
        cause = failed[0].outcome.traceback or failed[0].outcome.error
        warn(f"{len(failed)} stored runs have failed; --retry-failed runs them again. The first:\n{cause}")


def _run_missing(
    jobs: Sequence[Job],
    backend: Backend,
    folder: ResultsFolder,
    warn: Callable[[str], None],
    progress: Callable[[int, int], None],
) -> None:
    missing = {job.key: job for job in jobs if not folder.find(job)}.values()
    for note in merged_notes(job.note for job in missing if job.note):
        warn(note)
    done = len(jobs) - len(missing)
    progress(done, len(jobs))
    told: set[str] = set()
    with contextlib.closing(_finish(missing, backend, folder)) as finished:
        for job, record in finished:
            for message in _warnings(job, record):
                if message not in told:
                    told.add(message)
                    warn(message)
            done += 1
            progress(done, len(jobs))


def _finish(
    jobs: Iterable[Job], backend: Backend, folder: ResultsFolder
) -> Generator[tuple[Job, Record], None, None]:
    """Each job with its stored record, whether we made it or another bench did."""
    waiting = deque(sorted(jobs, key=worker_key))  # agent by agent, so that few workers have to start
    running: dict[Future[Record], Job] = {}
    wake: queue.SimpleQueue[object] = queue.SimpleQueue()
    try:
        while waiting or running:
            for _ in range(len(waiting)):
                if len(running) >= backend.capacity():
                    break
                job = waiting.popleft()
                if not folder.claim(job):
                    waiting.append(job)
                elif record := folder.find(job):
                    folder.claims.release(job.key)
                    yield job, record
                else:
                    future = backend.submit(job)
                    future.add_done_callback(wake.put)
                    running[future] = job
            if waiting or running:
                with contextlib.suppress(queue.Empty):
                    wake.get(timeout=_POLL_SECONDS)
            for future in [future for future in running if future.done()]:
                job = running.pop(future)
                record = folder.save(job, future.result())
                folder.claims.release(job.key)
                yield job, record
    finally:
        folder.claims.release()


def _warnings(job: Job, record: Record) -> list[str]:
    name = job.agent.name
    messages = []
    if record.outcome.error:
        messages.append(f"{name} failed on {job.task.name}, seed {job.seed}: {record.outcome.error}")
        messages += filter(None, [record.outcome.traceback])
    for score in (job.task.score, "logical"):
        if reason := record.outcome.missing.get(score):
            messages.append(lacking(job, score, reason))
    return messages


def _prepare(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise OSError(f"cannot store results in the folder {out}: {error.strerror}") from None
