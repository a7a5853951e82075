"""The process that runs jobs: one JSON line in, one out. `pool` starts it."""

import functools
import importlib.metadata
import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import msgspec
from gymnasium.envs.registration import EnvSpec
from msgspec import structs

from ..loading import registry
from ..loading.pickling import unwrap
from ..loading.registry import AgentFactory
from ..loading.user_files import own_traceback
from ..results.jobs import Job, OwnCode
from ..results.records import Outcome
from ..scoring.logical import logical_rates
from ..scoring.runner import Result, run
from .messages import Reply, Scored, Started, Unavailable, as_line

_PACKAGES = ["selfcal-gym", "numpy", "scipy", "stim", "gymnasium", "jax", "optax"]
_PACKAGES += ["stable-baselines3", "torch"]


@functools.cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        for found in importlib.metadata.distributions(name=name):
            versions.setdefault(name, found.version)  # the first on the path is the one imported
    return versions | ({"commit": commit} if (commit := _commit()) else {})


def _commit() -> str:
    """Of this project, if it runs from a clone, with a plus if the clone's code has been edited."""
    root = Path(__file__).resolve().parents[2]
    if not ((root / ".git").exists() and (root / "benchmarks" / "execution").is_dir()):
        return ""
    git = functools.partial(
        subprocess.check_output, cwd=root, text=True, stderr=subprocess.DEVNULL, timeout=10
    )
    try:
        edited = git(
            ["git", "--no-optional-locks", "status", "--porcelain", "selfcal_gym", "agents", "benchmarks"]
        )
        return git(["git", "rev-parse", "HEAD"])[:10] + "+" * bool(edited)
    except (OSError, subprocess.SubprocessError):
        return ""


def replies(job: Job) -> Iterator[Scored | Unavailable]:
    """Make the run. If it is to be decoded, its other scores come first."""
    try:
        if os.path.isdir(job.folder):
            os.chdir(job.folder)
        agent = _load(job)
        registry.check_installed(agent)
    except (ValueError, ImportError) as error:
        yield _unavailable(job, error)
        return
    try:
        result = run(
            job.task.env,
            agent,
            env=job.env_arguments,
            settings=job.agent.settings,
            budget=job.task.budget,
            seed=job.seed,
        )
        outcome = outcome_of(result)
    except BaseException as error:
        yield _failed(job, error)
        return
    if job.task.logical:
        yield Scored(_undecoded(outcome, "the worker died or ran out of time while it decoded"), final=False)
        outcome = _decoded(outcome, result, job)
    yield Scored(outcome)


def outcome_of(result: Result) -> Outcome:
    """As it is stored: the rates of its curve keep five digits."""
    curve = {
        name: column if name == "shots" else [float(f"{rate:.5g}") for rate in column]
        for name, column in result.curve.items()
    }
    scores = {**result.scores, "harm": result.harm}
    return Outcome(scores=scores, curve=curve, missing=result.missing, pairs=result.pairs)


def _failed(job: Job, error: BaseException) -> Scored | Unavailable:
    try:
        registry.make_device(job.task.env, job.env_arguments)
    except (ValueError, ImportError) as cause:  # then the agent is not to blame
        return _unavailable(job, cause)
    frames = own_traceback(error) or own_traceback(error, libraries=True)
    return Scored(Outcome(error=_in_words(error), traceback=frames))


def _decoded(outcome: Outcome, result: Result, job: Job) -> Outcome:
    try:
        rates = logical_rates(result, job.task.logical, seed=job.seed)
    except Exception as error:
        return _undecoded(outcome, _in_words(error))
    logical = {f"logical_{control}": each.rate for control, each in rates.items()}
    return structs.replace(outcome, scores={**(outcome.scores or {}), **logical})


def _undecoded(outcome: Outcome, reason: str) -> Outcome:
    return structs.replace(outcome, missing={**outcome.missing, "logical": reason})


def _unavailable(job: Job, error: Exception) -> Unavailable:
    return Unavailable(f"{platform.node()} cannot run {job.task.name!r}: {error}")


def _in_words(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:1000]


def _load(job: Job) -> AgentFactory:
    """Return the agent, and make a user's env known."""
    code = job.own_code or OwnCode([])
    sys.path += [folder for folder in code.path if folder not in sys.path]
    if code.env:
        name, creator, arguments = unwrap(code.env, job.task.env)
        registry.DELIVERED[job.task.env] = EnvSpec(name, creator, kwargs=arguments)
    return unwrap(code.agent, job.agent.name) if code.agent else registry.load_agent(job.agent.source)


def main() -> None:
    # Keep the pipes to ourselves, so that an agent's print or input cannot disturb them.
    requests = os.fdopen(os.dup(0))
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(reply: Reply) -> None:
        sys.stdout.flush()
        answers.write(as_line(reply))
        answers.flush()

    send(Started(package_versions()))
    own_code = None
    for line in requests:
        job = msgspec.convert(json.loads(line), Job)
        own_code = job.own_code or own_code  # the pool sends it only once
        job = structs.replace(job, own_code=own_code)
        # Cached bytecode would miss an edit of the same length within the same second.
        sys.dont_write_bytecode = job.uses_own_code
        for reply in replies(job):
            send(reply)


if __name__ == "__main__":
    main()
