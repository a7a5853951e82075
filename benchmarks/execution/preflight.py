"""Refuse now what would otherwise fail an hour from now."""

import inspect
from collections.abc import Callable, Sequence

from selfcal_gym import Problem

from ..loading import registry
from ..loading.registry import AgentFactory
from ..results.jobs import Job
from ..scoring.logical import checked_decoder
from ..suites.task_filter import option_for


def check(jobs: Sequence[Job], pending: Sequence[Job], warn: Callable[[str], None] = print) -> None:
    """Build each pending job's device once, and ask each agent with a `check_problem` whether it fits.

    A task whose logical errors cannot be had still runs for its other scores, after a warning.
    """
    agents: dict[str, AgentFactory] = {}
    for job in pending:
        if job.agent.name not in agents:
            agent = registry.load_agent(job.agent.source) if job.factory is None else job.factory
            registry.check_installed(agent)
            agents[job.agent.name] = agent
    checks = {name: found for name, agent in agents.items() if (found := _problem_check(agent))}
    tasks: dict[str, dict[str, Job]] = {}
    for job in (*pending, *(job for job in jobs if job.agent.name in checks)):
        tasks.setdefault(job.task.key, {})[job.agent.name] = job
    pending_keys = {job.key for job in pending}
    misfits: dict[str, str] = {}
    for by_agent in tasks.values():
        job = next(iter(by_agent.values()))
        try:
            device = registry.make_device(job.task.env, job.env_arguments)
        except ValueError as error:
            raise ValueError(f"task {job.task.name!r}: {error}") from None
        if job.task.logical and job.key in pending_keys:
            try:
                checked_decoder(device)
            except (ValueError, ImportError) as error:
                warn(lacking(job, "logical", str(error)))
        for name in (name for name in by_agent if name in checks):
            try:
                checks[name](device.problem)
            except ValueError as error:
                misfits.setdefault(job.task.name, f"{name} does not fit {job.task.name!r}: {error}")
    if misfits:
        fit = [name for name in dict.fromkeys(job.task.name for job in jobs) if name not in misfits]
        advice = f"These tasks fit: {'; '.join(fit)}. To rank on them alone, pass {option_for(fit)}"
        raise ValueError(f"{next(iter(misfits.values())).rstrip('.')}. {advice if fit else 'No task fits.'}")


def lacking(job: Job, score: str, reason: str) -> str:
    return f"{job.task.name!r} has no {'logical error rates' if score == 'logical' else score}: {reason}"


def _problem_check(agent: AgentFactory) -> Callable[[Problem], None] | None:
    if inspect.isclass(agent) and inspect.isfunction(inspect.getattr_static(agent, "check_problem", None)):
        return None  # it needs an instance, and only a worker builds those
    return getattr(agent, "check_problem", None)
