"""Decide whether the stored results of a user's agent or device are still those of its code.

Files cannot tell, since weights load in compiled code and devices read data. So one stored result on each
task is run again, and must repeat exactly.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from operator import attrgetter

from msgspec import structs

from selfcal_gym import ENV_IDS

from ..results.jobs import Job
from ..results.records import Record, digest
from ..results.revisions import entrant, repeats, stated_code
from .backends import Backend
from .results_folder import ResultsFolder

_OF_THE_DEVICE = ("fixed_rate", "oracle_rate")


def keep_other_code_apart(jobs: Sequence[Job], folder: ResultsFolder) -> None:
    """Set apart the results that state other code than the jobs do, as by another fingerprint."""
    agents = defaultdict(set)
    devices = {}
    for job in (job for job in jobs if job.uses_own_code):
        if job.agent.own:
            agents[entrant(job)].add(stated_code(job))
        devices[job.task.key] = (None, job.device_fingerprint)

    def is_outdated(record: Record) -> bool:
        agent = stated_code(record)
        device = (record.task.code, record.device_fingerprint)
        other_agent = agent not in agents.get(entrant(record), {agent})
        return other_agent or device != devices.get(record.task.key, device)

    if devices:
        folder.keep_apart([record for record in folder.records() if is_outdated(record)])


def confirm(
    jobs: Sequence[Job],
    others: Sequence[Job],
    backend: Backend,
    folder: ResultsFolder,
    warn: Callable[[str], None],
) -> bool:
    """Run a sample of the unconfirmed results again, and give up all that it shows to be outdated.

    Args:
        jobs: those of the bench.
        others: those of the suite's other tasks, whose results a report would rank beside them.

    Returns:
        Whether the whole sample repeated.
    """
    sample = _sample(jobs, folder)
    # An agent that has no result to repeat on these tasks is tried on one of the others.
    untried = {entrant(job) for job in jobs} - {entrant(job) for job, _ in sample}
    elsewhere = {entrant(job): (job, stored) for job, stored in _sample(others, folder)}
    sample += [pair for name, pair in elsewhere.items() if name in untried]
    if sample:
        warn(f"Running {len(sample):,} stored runs again, to see whether your code has changed.")
    futures = [backend.submit(job) for job, _ in sample]
    reruns = [(job, stored, future.result()) for (job, stored), future in zip(sample, futures, strict=True)]

    differing = [(job, stored, again) for job, stored, again in reruns if not repeats(stored, again)]
    for job, stored, again in differing:
        if stored.outcome.error:
            folder.drop([r for r in folder.records() if r.outcome.error and entrant(r) == entrant(job)])
        elif outdated := _outdated(job, stored, again, folder):
            folder.keep_apart(outdated)
            warn(
                f"{job.agent.name} does not repeat its result on {job.task.name}: code, weights or "
                f"data have changed, or a draw has no seed. {len(outdated):,} results are kept apart."
            )
    folder.confirmed |= {record.checksum for record in folder.records()}
    wanted = {job.key for job in jobs}
    for job, _, again in reruns:
        if job.key in wanted and not folder.find(job):
            folder.save(job, again)
    return not differing


def _sample(jobs: Sequence[Job], folder: ResultsFolder) -> list[tuple[Job, Record]]:
    """For each agent and task, its oldest result that ended well and its oldest that failed, with their jobs.

    The oldest also shows an edit that was made while a bench ran.
    """
    unvouched = {digest([job.task, job.agent]): job for job in jobs if job.unvouched}
    chosen: dict[tuple[str, str, bool], tuple[Job, Record]] = {}
    for record in sorted(folder.records(), key=lambda record: record.time) if unvouched else ():
        job = unvouched.get(digest([record.task, record.agent]))
        if job and record.checksum not in folder.confirmed:
            kind = entrant(job), job.task.key, bool(record.outcome.error)
            chosen.setdefault(kind, (structs.replace(job, seed=record.seed), record))
    return list(chosen.values())


def _outdated(job: Job, stored: Record, again: Record, folder: ResultsFolder) -> list[Record]:
    """The results that fall with `stored`: all of its agent's, or all on its device if that has changed."""
    same_rates = all(stored.outcome.score(name) == again.outcome.score(name) for name in _OF_THE_DEVICE)
    other_rates = not (again.outcome.error or same_rates)
    device_changed = "device" in job.unvouched and (other_rates or "agent" not in job.unvouched)
    if not device_changed:
        return [record for record in folder.records() if entrant(record) == entrant(job)]
    if job.task.env in ENV_IDS:  # with a user's drift, which is this task's alone
        return [record for record in folder.records() if record.task.key == job.task.key]
    device = attrgetter("task.suite", "task.version", "task.env")
    return [record for record in folder.records() if device(record) == device(job)]
