"""The process that runs jobs: one JSON line in, one out. `pool` starts it."""

import functools
import importlib.metadata
import json
import os
import platform
import sys
from dataclasses import replace
from typing import Any

from .. import registry
from ..loading.files import own_traceback
from ..loading.modules import from_source
from ..loading.parcel import unwrap
from ..results.jobs import Job
from ..scoring.logical import default_decoder, logical_rates
from ..scoring.runner import Result, run
from .reads import Reads

_PACKAGES = (
    "selfcal-gym",
    "numpy",
    "scipy",
    "stim",
    "gymnasium",
    "jax",
    "optax",
    "stable-baselines3",
    "torch",
)


@functools.cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        for found in importlib.metadata.distributions(name=name):
            versions[name] = found.version
    return versions


def outcome(job: Job) -> dict[str, Any]:
    """`scores` and `curve`, `error` if the agent failed, or `unavailable` if this machine cannot run it."""
    env, arguments = job.task["env"], {**job.task["args"], **job.files}
    try:
        if os.path.isdir(job.folder):
            os.chdir(job.folder)
        agent = _agent(job)
        registry.check_installed(agent)
    except (ValueError, ImportError) as error:
        return _unavailable(job, error)
    try:
        settings, budget = job.agent["settings"], job.task["budget"]
        result = run(env, agent, env=arguments, settings=settings, budget=budget, seed=job.seed)
    except BaseException as error:
        try:
            registry.make_device(env, arguments)
        except (ValueError, ImportError) as cause:  # then the agent is not to blame
            return _unavailable(job, cause)
        frames = own_traceback(error) or own_traceback(error, libraries=True)
        return {"error": f"{type(error).__name__}: {error}"[:1000], "traceback": frames}
    rates = {
        name: [float(f"{rate:.5g}") for rate in column]
        for name, column in result.curve.items()
        if name != "shots"
    }
    scores = {**result.scores, "harm": result.harm}
    if "logical" in job.task:
        scores |= _logical_scores(job, result)
    return {"scores": scores, "curve": {**result.curve, **rates}}


def _logical_scores(job: Job, result: Result) -> dict[str, float]:
    """Logical errors a shot at the end of the run. Where they cannot be had, the other scores stand."""
    try:
        rates = logical_rates(result, job.task["logical"], default_decoder(job.task["env"]), job.seed)
    except (ValueError, ImportError) as error:
        print(f"no logical error rates for {job.task['name']!r}: {error}", file=sys.stderr)
        return {}
    return {f"logical_{name}": found.rate for name, found in rates.items()}


def _unavailable(job: Job, error: Exception) -> dict[str, Any]:
    return {"unavailable": f"{platform.node()} cannot run {job.task['name']!r}: {error}"}


def _agent(job: Job) -> Any:
    sys.path += [folder for folder in job.delivery.get("path", []) if folder not in sys.path]
    if "parcel" not in job.delivery:
        return registry.load_agent(job.agent["source"])
    try:
        return unwrap(job.delivery["parcel"])
    except Exception as error:
        raise ValueError(f"cannot unpickle {job.agent['name']!r}: {type(error).__name__}: {error}") from error


def _installed_files(job: Job) -> list[str]:
    """The modules of an agent that is installed as a package, which is otherwise taken for a library."""
    point = registry.entry_points().get(job.agent["source"])
    package = (point.module if point else job.agent["source"].rpartition(":")[0]).partition(".")[0]
    modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] == package]
    if package in sys.stdlib_module_names or ".py:" in job.agent["source"]:
        return []
    return [file for module in modules if (file := getattr(module, "__file__", None))]


def main() -> None:
    # Keep the pipes to ourselves, so that an agent's print or input cannot disturb them.
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def reply(message: dict[str, Any]) -> None:
        replies.write(json.dumps(message) + "\n")
        replies.flush()

    reply(package_versions())
    reads = None
    delivery: dict[str, Any] = {}
    for line in requests:
        job = Job(**json.loads(line))
        if "code" not in job.agent:
            result = outcome(job)
        else:
            # The pool gives a worker one user's agent only, and delivers it once.
            delivery = job.delivery or delivery
            reads = reads or Reads(reply, job.folder)
            reads.ignored.update(job.files.values())
            named = [
                os.path.join(job.folder, v) for v in job.agent["settings"].values() if isinstance(v, str)
            ]
            reads.note(filter(os.path.isfile, named))
            with from_source():
                result = outcome(replace(job, delivery=delivery))
            reads.note(_installed_files(job))
            reads.drop_deleted()
        sys.stdout.flush()
        reply(result)


if __name__ == "__main__":
    main()
