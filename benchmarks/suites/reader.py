"""Load a suite and expand it into jobs, refusing any mistake before work starts."""

import functools
import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, cast, get_args

from msgspec import structs

from selfcal_gym import ENV_IDS, validation
from selfcal_gym.circuits import records
from selfcal_gym.files import Json
from selfcal_gym.tasks import TASKS, name_of, unknown_task

from ..loading import registry, user_modules
from ..results.jobs import Job, OwnCode, both
from ..results.records import AgentSpec, RankedScore, TaskSpec, digest
from ..scoring.runner import MAX_BUDGET, checked_budget
from .entries import AgentEntry, Entrant, LoadedAgent, fingerprint, from_name, own_env, own_path, suite_preset
from .suite_file import AgentTable, SuiteTable, TaskTable, read_suite_file
from .task_filter import matching

MAX_JOBS = 100_000
MAX_TRAININGS = 100

_FOLDER = Path(__file__).parent
_FILE_LIMITS = {"circuit": 2**26, "pulse": 2**26, "record": records.MAX_BYTES, "sweep": records.MAX_BYTES}


@dataclass(frozen=True)
class Task:
    """One point of the sweep of a `TaskTable`."""

    spec: TaskSpec
    files: dict[str, str]
    seeds: list[int]
    agents: list[AgentEntry]
    preset: str
    time_limit: float
    suite_runs: int = 0  # for each agent, in the whole suite
    own_code: OwnCode | None = None  # a user's env or drift
    fingerprint: str = ""  # of a user's env

    @property
    def agent_names(self) -> list[str]:
        return [entry if isinstance(entry, str) else entry.name or entry.agent for entry in self.agents]

    def jobs(self, agents: Sequence[AgentEntry] | None = None) -> list[Job]:
        return _jobs(self, agents, functools.cache(from_name))


@dataclass(frozen=True)
class Suite:
    name: str
    version: int
    description: str
    tasks: list[Task]

    def jobs(self, agents: Sequence[AgentEntry] | None = None) -> list[Job]:
        """Every run, with `agents` in place of the suite's own if given."""
        count = sum(len(task.seeds) * len(agents or task.agents) for task in self.tasks)
        validation.integer("the number of runs", count, 0, MAX_JOBS)
        load = functools.cache(from_name)
        return list({job.key: job for task in self.tasks for job in _jobs(task, agents, load)}.values())

    def only(self, patterns: str | Sequence[str] | None) -> "Suite":
        """The tasks whose names match a pattern; text is split at its commas."""
        if patterns is None:
            return self
        names = matching(patterns, [task.spec.name for task in self.tasks])
        return replace(self, tasks=[task for task in self.tasks if task.spec.name in names])

    def cells(self) -> set[tuple[str, int]]:
        """The key of the task and the seed, of each run that an agent must make."""
        return {(task.spec.key, seed) for task in self.tasks for seed in task.seeds}


def built_in() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_suite(name: str, modules: Collection[str] | None = None) -> Suite:
    """A built-in suite, or the one in a TOML file. A task's id stands for that task of its suite.

    Args:
        modules: for a stranger's suite, the only ones that may be imported. Tasks on other envs are left out.
    """
    if task := registry.task_of(name):
        return load_suite(task.suite).only([task.name])
    user_modules.forget()  # the weights and data that a module loads may be new, though its code is not
    path = _FOLDER / f"{name}.toml" if name in built_in() else Path(name)
    if not path.is_file():
        if name.startswith("selfcal/") and not name.endswith(".toml"):
            raise ValueError(unknown_task(name))
        validation.choice("suite", name, built_in(), "the path of a TOML file")
    try:
        return _suite(read_suite_file(path), path, modules)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _suite(table: SuiteTable, path: Path, modules: Collection[str] | None) -> Suite:
    name = path.stem if table.name is None else table.name
    version = validation.integer("version", table.version)
    tables = [each for given in table.tasks for each in _written_out(given)]
    allowed = [each for each in tables if modules is None or _may_load(each.env, modules)]
    tasks = [task for each in allowed for task in _tasks(each, name, version, path.parent)]
    suite = Suite(name, version, table.description, tasks)
    runs = len(suite.cells())
    return replace(suite, tasks=[replace(task, suite_runs=runs) for task in tasks])


def _written_out(table: TaskTable) -> list[TaskTable]:
    """A table for each ranked task that its `env` names, by id or by a pattern of ids."""
    pattern = table.env.removeprefix("selfcal_gym:")
    if not pattern.startswith("selfcal/"):
        return [table]
    named = [task for task in TASKS.values() if fnmatchcase(task.id, pattern)]
    if not named:
        raise ValueError(unknown_task(pattern))
    return [
        structs.replace(
            table,
            env=task.env,
            name=table.name if table.name and len(named) == 1 else f"{table.name or ''} {task.name}".strip(),
            args={**task.arguments, **table.args},
            budget=task.budget if table.budget is None else table.budget,
        )
        for task in named
    ]


def _may_load(env: str, modules: Collection[str]) -> bool:
    module, _, name = env.rpartition(":")
    return module in modules or (module in ("", "selfcal_gym") and name in ENV_IDS)


def _tasks(table: TaskTable, suite: str, version: int, folder: Path) -> Iterator[Task]:
    env = registry.env_name(table.env)
    env_fingerprint, env_code = ("", None) if env in ENV_IDS else own_env(env)
    validation.integer("the size of a sweep", math.prod(map(len, table.sweep.values())), 1, MAX_JOBS)
    seeds = [validation.integer("seed", seed, 0) for seed in table.seeds]
    budget = checked_budget(env, table.budget)
    logical = validation.integer("logical", table.logical, 0, MAX_BUDGET)
    score = cast(RankedScore, validation.choice("score", table.score, get_args(RankedScore)))
    time_limit = validation.number("time_limit", table.time_limit, high=1e6)
    file_hash = functools.cache(_file_hash)  # a sweep reads a large record once

    for values in itertools.product(*table.sweep.values()):
        swept = dict(zip(table.sweep, values, strict=True))
        args = _storable({**table.args, **swept})
        registry.check_arguments(env, args)
        words = [env, *name_of(args)] if table.name is None else [table.name, *name_of(swept)]
        if registry.takes(registry.env_class(env), "device_seed") and args.get("device_seed") is None:
            args["device_seed"] = "none"  # each seed has its own device
        files = {
            key: str((folder / args[key]).resolve()) for key in _FILE_LIMITS if isinstance(args.get(key), str)
        }
        args |= {key: file_hash(file, _FILE_LIMITS[key]) for key, file in files.items()}
        has_own_drift = re.search(r'"[\w.+ ]+:\w', json.dumps(args.get("drift")))  # named as module:Class
        own_code = env_code or (OwnCode(own_path()) if has_own_drift else None)
        spec = TaskSpec(suite, version, " ".join(words), env, args, budget, score, logical)
        yield Task(spec, files, seeds, table.agents, table.preset, time_limit, 0, own_code, env_fingerprint)


def _jobs(task: Task, agents: Sequence[AgentEntry] | None, load: Callable[[str], Entrant]) -> list[Job]:
    if not (agents or task.agents):
        raise ValueError(f"task {task.spec.name!r} has no agents; list them in the suite or pass --agents")
    jobs = []
    for entry in agents or task.agents:
        table = AgentTable(entry) if isinstance(entry, str) else entry
        job = _job(task, table, table.entrant if isinstance(table, LoadedAgent) else load(table.agent))
        jobs += [structs.replace(job, seed=seed) for seed in task.seeds]
    return jobs


def _job(task: Task, table: AgentTable, entrant: Entrant) -> Job:
    """That of the task's first seed."""
    preset, note = suite_preset(entrant.factory, task.preset)
    agent = _agent(table, entrant, task.spec.env, preset if table.preset is None else table.preset)
    agent_fingerprint = fingerprint(entrant.factory)
    names_a_file = any(isinstance(value, str) and os.path.exists(value) for value in agent.settings.values())
    unvouched: list[Literal["agent", "device"]] = []
    if names_a_file or (entrant.own and not agent_fingerprint):
        unvouched.append("agent")
    if task.own_code and not task.fingerprint:
        unvouched.append("device")
    return Job(
        task=task.spec,
        agent=agent,
        seed=task.seeds[0],
        suite_runs=task.suite_runs,
        note=f"{agent.name} {note}" if note and table.preset is None else "",
        provenance=entrant.provenance,
        fingerprint=agent_fingerprint,
        device_fingerprint=task.fingerprint,
        files=task.files,
        folder=os.getcwd(),
        time_limit=task.time_limit,
        own_code=both(task.own_code, entrant.own_code),
        factory=entrant.factory,
        unvouched=tuple(unvouched),
    )


def _agent(table: AgentTable, entrant: Entrant, env: str, preset: str) -> AgentSpec:
    settings = registry.settings_for(
        entrant.factory, env, None if preset == "none" else preset, table.settings
    )
    if preset == "none" and not entrant.own:
        # A result states a shipped agent's defaults, since another release may have others.
        settings = entrant.factory.presets["tuned"] | settings
    return AgentSpec(
        name=entrant.source if table.name is None else table.name,
        source=entrant.source,
        settings=_storable(settings),
        version=_storable(getattr(entrant.factory, "version", 1)),
        own=entrant.own,
        training=validation.integer("training", table.training, 1, MAX_TRAININGS),
    )


def _file_hash(path: str, limit: int) -> str:
    try:
        if Path(path).stat().st_size > limit or not Path(path).is_file():
            raise ValueError(f"{path} must be a file of at most {limit >> 20:,} MB")
        with open(path, "rb") as file:
            return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def _storable(value: object) -> Json:
    try:
        digest(value)
    except (TypeError, ValueError):
        storable = "finite numbers, text, lists and tables"
        raise ValueError(f"only {storable} can be stored, got {value!r:.200}") from None
    return json.loads(json.dumps(value))
