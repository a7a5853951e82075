"""The process that runs jobs: one JSON line in, one out. `pool` starts it."""

import functools
import importlib.metadata
import json
import os
import platform
import secrets
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from selfcal_gym import Device

from ..loading import registry
from ..loading.pickling import unwrap
from ..loading.user_files import own_traceback
from ..loading.user_modules import from_source
from ..results.jobs import Job
from ..scoring.logical import logical_rates
from ..scoring.runner import run
from .file_tracking import Reads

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


def outcome(job: Job, reply: Callable[[dict[str, Any]], None] = lambda message: None) -> dict[str, Any]:
    """`scores` and `curve`, `error` if the agent failed, or `unavailable` if this machine cannot run it.

    `missing` gives the reason for each score that is null or absent. Before it decodes, it hands `reply` the
    outcome `so_far`, which then stands if this process is lost.
    """
    env, arguments = job.task["env"], {**job.task["args"], **job.files}
    try:
        if os.path.isdir(job.folder):
            os.chdir(job.folder)
        agent = _load(job)
        registry.check_installed(agent)
    except (ValueError, ImportError) as error:
        return _unavailable(job, error)
    try:
        shared = {"settings": job.agent["settings"], "budget": job.task["budget"], "seed": job.seed}
        changes = [change for change in (round_differently, fresh_seed) if job.remarks.get(change.__name__)]
        result = run(env, agent, env=arguments, prepare=changes[0] if changes else None, **shared)
    except BaseException as error:
        try:
            registry.make_device(env, arguments)
        except (ValueError, ImportError) as cause:  # then the agent is not to blame
            return _unavailable(job, cause)
        frames = own_traceback(error) or own_traceback(error, libraries=True)
        return {"error": f"{type(error).__name__}: {error}"[:1000], "traceback": frames}
    rates = {k: [float(f"{rate:.5g}") for rate in v] for k, v in result.curve.items() if k != "shots"}
    scored: dict[str, Any] = {
        "scores": {**result.scores, "harm": result.harm},
        "curve": {**result.curve, **rates},
    }
    scored |= {"missing": result.missing} if result.missing else {}
    scored |= {"pairs": True} if result.pairs else {}
    if "logical" not in job.task:
        return scored
    reply({"so_far": _without_logical(scored, "the worker died or ran out of time while it decoded")})
    try:
        found = logical_rates(result, job.task["logical"], seed=job.seed)
    except Exception as error:
        return _without_logical(scored, f"{type(error).__name__}: {error}"[:1000])
    logical = {f"logical_{name}": each.rate for name, each in found.items()}
    return {**scored, "scores": scored["scores"] | logical}


def round_differently(device: Device) -> None:
    """Stand in for another CPU: the measured rates change in the last digit of a float32."""
    windows, rng = device.windows, np.random.default_rng(0)

    def nudged(controls: Any, shots: int) -> Any:
        found = windows(controls, shots)
        return found._replace(rates=found.rates * (1 - 1e-7 * rng.random(found.rates.shape)))

    vars(device)["windows"] = nudged


def fresh_seed(device: Device) -> None:
    """Another device and drift, from the system's entropy. The agent's seed tells nothing of them."""
    device.reset(secrets.randbits(128))


def _without_logical(scored: dict[str, Any], reason: str) -> dict[str, Any]:
    return {**scored, "missing": {**scored.get("missing", {}), "logical": reason}}


def _unavailable(job: Job, error: Exception) -> dict[str, Any]:
    return {"unavailable": f"{platform.node()} cannot run {job.task['name']!r}: {error}"}


def _load(job: Job) -> Any:
    """Return the agent, and make a user's env known."""
    sys.path += [folder for folder in job.delivery.get("path", []) if folder not in sys.path]
    if "env" in job.delivery:
        name, creator, arguments = unwrap(job.delivery["env"], job.task["env"])
        registry.DELIVERED[job.task["env"]] = EnvSpec(name, creator, kwargs=arguments)
    if "parcel" in job.delivery:
        return unwrap(job.delivery["parcel"], job.agent["name"])
    return registry.load_agent(job.agent["source"])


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
        job = replace(job, delivery=(delivery := job.delivery or delivery))  # the pool sends it only once
        if "code" not in job.agent:
            result = outcome(job, reply)
        else:
            reads = reads or Reads(reply, job.folder)
            with reads.during(job), from_source():
                result = outcome(job, reply)
        sys.stdout.flush()
        reply(result)


if __name__ == "__main__":
    main()
