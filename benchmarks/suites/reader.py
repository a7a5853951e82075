"""Read a suite from TOML and expand it into jobs, refusing any mistake before work starts."""

import functools
import hashlib
import itertools
import json
import math
import os
import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from selfcal_gym import ENV_IDS, validation
from selfcal_gym.circuits import records
from selfcal_gym.validation.text_files import decode_text

from ..loading import registry, user_modules
from ..results.jobs import Job, digest, task_key
from ..scoring.runner import DEFAULT_BUDGET, MAX_BUDGET
from .entries import Entrant, from_name, own_env, suite_preset
from .task_filter import matching

MAX_BYTES = 2**20
MAX_JOBS = 100_000
MAX_TRAININGS = 100

_FOLDER = Path(__file__).parent
_DEFAULTS = {
    "seeds": [0, 1, 2, 3, 4],
    "budget": DEFAULT_BUDGET,
    "agents": [],
    "preset": "tuned",
    "time_limit": 600,
    "score": "regret",
    "logical": 0,
}
_FILE_LIMITS = {"circuit": 2**26, "pulse": 2**26, "record": records.MAX_BYTES, "sweep": records.MAX_BYTES}


@dataclass(frozen=True)
class Task:
    spec: dict[str, Any]  # as `Job.task`
    files: dict[str, str]
    seeds: list[int]
    agents: list[Any]
    preset: str
    time_limit: float
    suite_runs: int = 0  # for each agent, in the whole suite
    delivery: dict[str, Any] = field(default_factory=dict, repr=False)  # of a user's env

    @property
    def agent_names(self) -> list[Any]:
        return [
            each.get("name", each.get("agent")) if isinstance(each, dict) else each for each in self.agents
        ]

    def jobs(self, agents: Sequence[Any] | None = None) -> list[Job]:
        return _jobs(self, agents, functools.cache(from_name))


@dataclass(frozen=True)
class Suite:
    name: str
    version: int
    description: str
    tasks: list[Task]

    def jobs(self, agents: Sequence[Any] | None = None) -> list[Job]:
        """Every run, with `agents` in place of the suite's own if given."""
        count = sum(len(task.seeds) * len(agents or task.agents) for task in self.tasks)
        validation.integer("the number of runs", count, 0, MAX_JOBS)
        user_modules.forget()  # the weights that a module loads may be new, though its code is not
        load = functools.cache(from_name)
        return list({job.key: job for task in self.tasks for job in _jobs(task, agents, load)}.values())

    def only(self, patterns: str | Sequence[str] | None) -> "Suite":
        """The tasks whose names match a pattern; text is split at its commas."""
        if patterns is None:
            return self
        names = matching(patterns, [task.spec["name"] for task in self.tasks])
        return replace(self, tasks=[task for task in self.tasks if task.spec["name"] in names])

    def cells(self) -> set[tuple[str, int]]:
        """The `task_key` and the seed, of each run that an agent must make."""
        return {(spec, seed) for task in self.tasks for spec in [task_key(task.spec)] for seed in task.seeds}


def built_in() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_suite(name: str) -> Suite:
    """A built-in suite, or the one in a TOML file."""
    path = _FOLDER / f"{name}.toml" if name in built_in() else Path(name)
    if not path.is_file():
        validation.choice("suite", name, built_in(), "the path of a TOML file")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ValueError("a suite may be 1 MB at most")
        return _suite(tomllib.loads(decode_text(path.read_bytes())), path)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(f"{path}: line {line} is not UTF-8 or UTF-16; save the file as UTF-8") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _suite(data: dict[str, Any], path: Path) -> Suite:
    _table("suite", data, ["name", "version", "description", "tasks", *_DEFAULTS])
    name = _typed("name", data.get("name", path.stem), str)
    version = validation.integer("version", data.get("version", 1))
    shared = {key: data.get(key, default) for key, default in _DEFAULTS.items()}
    tasks: list[Task] = []
    for entry in _filled("tasks", data.get("tasks", [])):
        _table("task", entry, ["name", "env", "args", "sweep", *_DEFAULTS])
        tasks += _tasks({**shared, **entry}, {"suite": name, "version": version}, path.parent)
    suite = Suite(name, version, _typed("description", data.get("description", ""), str), tasks)
    runs = len(suite.cells())
    return replace(suite, tasks=[replace(task, suite_runs=runs) for task in tasks])


def _tasks(entry: dict[str, Any], suite: dict[str, Any], folder: Path) -> Iterator[Task]:
    env = registry.env_name(entry.get("env"))
    factory, (code, delivery) = registry.env_class(env), ("", {}) if env in ENV_IDS else own_env(env)
    sweep = {k: _filled(k, values) for k, values in _typed("sweep", entry.get("sweep", {}), dict).items()}
    validation.integer("the size of a sweep", math.prod(map(len, sweep.values())), 1, MAX_JOBS)
    seeds = [validation.integer("seed", seed, 0) for seed in _filled("seeds", entry["seeds"])]
    budget = validation.integer("budget", entry["budget"], 1, MAX_BUDGET)
    time_limit = validation.number("time_limit", entry["time_limit"], high=1e6)
    agents, preset = _typed("agents", entry["agents"], list), _typed("preset", entry["preset"], str)
    score = validation.choice("score", entry["score"], ("regret", "harm"))
    logical = validation.integer("logical", entry["logical"], 0, MAX_BUDGET)
    hashed = functools.cache(_file_hash)  # a sweep reads a large record once
    for values in itertools.product(*sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        args = _json({**_typed("args", entry.get("args", {}), dict), **swept})
        validation.keywords(f"{env} argument", args, factory)
        told = swept if "name" in entry else args
        words = [_typed("name", entry.get("name", env), str), *map(_word, told.items())]
        if registry.takes(factory, "device_seed"):
            args.setdefault("device_seed", "none")  # each seed has its own device
        files = {k: str((folder / args[k]).resolve()) for k in _FILE_LIMITS if isinstance(args.get(k), str)}
        args |= {key: hashed(file, _FILE_LIMITS[key]) for key, file in files.items()}
        spec = {**suite, "name": " ".join(words), "env": env, "args": args, "budget": budget}
        spec |= {} if score == "regret" else {"score": score}  # so that the usual task keeps its key
        spec |= {key: value for key, value in {"logical": logical, "code": code}.items() if value}
        yield Task(spec, files, seeds, agents, preset, time_limit, delivery=delivery)


def _jobs(task: Task, agents: Sequence[Any] | None, load: Callable[[str], Entrant]) -> list[Job]:
    if not (agents or task.agents):
        raise ValueError(f"task {task.spec['name']!r} has no agents; list them in the suite or pass --agents")
    jobs = []
    for entry in agents or task.agents:
        entrant, agent, note = _agent(entry, task.spec["env"], task.preset, load)
        said = {"suite_runs": task.suite_runs, "note": note, "provenance": entrant.provenance}
        remarks = {key: value for key, value in said.items() if value}
        delivery = task.delivery | entrant.delivery
        shared = task.files, os.getcwd(), task.time_limit, remarks, delivery, entrant.factory
        jobs += [Job(task.spec, agent, seed, *shared) for seed in task.seeds]
    return jobs


def _agent(
    entry: Any, env: str, preset: str, load: Callable[[str], Entrant]
) -> tuple[Entrant, dict[str, Any], str]:
    """From a name, or a table of `agent`, `name`, `preset`, `settings` and `training`, with a note."""
    entry = {"agent": entry} if isinstance(entry, str) else entry
    _table("agent", entry, ["agent", "name", "preset", "settings", "training"])
    given = entry.get("agent")
    entrant = given if isinstance(given, Entrant) else load(_typed("agent", given, str))
    name = _typed("name", entry.get("name", entrant.source), str)
    usual, note = suite_preset(entrant.factory, preset)
    chosen = entry.get("preset", usual)
    changes = _typed("settings", entry.get("settings", {}), dict)
    settings = registry.settings_for(entrant.factory, env, None if chosen == "none" else chosen, changes)
    version = getattr(entrant.factory, "version", 1)
    agent = {"name": name, "source": entrant.source, "settings": settings, "version": version}
    agent |= {"code": entrant.code} if entrant.code else {}
    training = validation.integer("training", entry.get("training", 1), 1, MAX_TRAININGS)
    agent |= {"training": training} if training > 1 else {}  # so that adding trainings reuses the first
    return entrant, _json(agent), f"{name} {note}" if note and "preset" not in entry else ""


def _word(item: tuple[str, Any]) -> str:
    key, value = item
    if isinstance(value, dict):
        return " ".join(map(_word, value.items()))
    return str(value) if key in ("drift", "name") else f"{'d' if key == 'distance' else key}={value}"


def _file_hash(path: str, limit: int) -> str:
    try:
        if Path(path).stat().st_size > limit or not Path(path).is_file():
            raise ValueError(f"{path} must be a file of at most {limit >> 20:,} MB")
        with open(path, "rb") as file:
            return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def _json(value: Any) -> Any:
    try:
        digest(value)
    except (TypeError, ValueError):
        storable = "finite numbers, text, lists and tables"
        raise ValueError(f"only {storable} can be stored, got {value!r:.200}") from None
    return json.loads(json.dumps(value))


def _table(name: str, value: Any, keys: list[str]) -> None:
    for key in _typed(name, value, dict):
        validation.choice(f"{name} key", key, keys)


def _filled(name: str, value: Any) -> list[Any]:
    if not _typed(name, value, list):
        raise ValueError(f"{name} must list at least one item")
    return value


def _typed(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        wanted = {"str": "text", "list": "a list", "dict": "a table"}[kind.__name__]
        raise ValueError(f"{name} must be {wanted}, got {value!r:.80}")
    return value
