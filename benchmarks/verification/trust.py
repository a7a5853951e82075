"""Turn a stranger's record into a job, unless that would import or read something that the record names."""

import functools
import inspect
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from selfcal_gym import ENV_IDS, validation

from ..loading import registry
from ..results.jobs import Job, key_of, ranking_score, task_key
from ..results.store import Record
from ..suites.entries import from_name, listed
from ..suites.reader import Suite

_WORD = re.compile(r"[\w+ -]*")  # no path and no module:Class
# Text in any other argument is taken for a file's name, so that a new argument is safe before it is listed.
_TAKE_WORDS = ("basis", "device_seed", "drift", "hardware", "record_format", "render_mode", "sampler")
_SHAPE: dict[str, dict[str, type]] = {
    "task": {"suite": str, "version": int, "name": str, "env": str, "args": dict, "budget": int},
    "agent": {"name": str, "source": str, "settings": dict},
}


def malformed(record: Record) -> str:
    """What makes this something that `selfcal bench` would not have written; empty if nothing does."""
    for part, fields in _SHAPE.items():
        for name, kind in fields.items():
            if not (isinstance(record.get(part), dict) and isinstance(record[part].get(name), kind)):
                return f"its {part} has no valid {name}"
    if not isinstance(record.get("seed"), int) or record["key"] != key_of(record):
        return "its key is not that of its task, agent and seed"
    if ranking_score(record["task"]) not in ("regret", "harm"):
        return "its task has no valid score"
    if type(record["agent"].get("training", 1)) is not int:
        return "its agent has no valid training"
    if not isinstance(record.get("error", 0), str | None):
        return "it has no valid error"
    if record["error"]:
        return ""
    scores, curve = record.get("scores"), record.get("curve", 0)
    lists = isinstance(curve, dict) and all(type(column) is list for column in curve.values())
    if not (isinstance(scores, dict) and lists):
        return "it has neither an error nor scores and a curve"
    values = [*scores.values(), *(value for column in curve.values() for value in column)]
    if not all(value is None or (isinstance(value, int | float) and abs(value) < 1e100) for value in values):
        return "its scores and curve are not all numbers"
    return ""


class Admission:
    """What the user has allowed.

    Args:
        agents: each as `selfcal bench` takes it, or `NAME=` before that for the records shown as NAME.
            A NAME that recurs gives its trainings in order.
        settings: the user's own values for settings that name files.
        suite: it supplies the files and envs of the tasks that it has.
        time_limit: for each rerun, in seconds.
    """

    def __init__(
        self, agents: Sequence[str], settings: Mapping[str, Any], suite: Suite | None, time_limit: float
    ) -> None:
        self._load = functools.cache(from_name)
        entries = listed(agents)
        self._by_name = {(e["name"], e["training"]): e["agent"] for e in entries if isinstance(e, dict)}
        self._sources = {entry for entry in entries if isinstance(entry, str)}
        for source in (*self._sources, *self._by_name.values()):
            self._load(source)
        self._tasks = {task_key(task.spec): task for task in suite.tasks} if suite else {}
        self._settings, self._time_limit = settings, time_limit

    def job(self, record: Record) -> Job:
        """The job that repeats a well-formed record. Raises `ValueError` with the reason if there is none."""
        task, claimed = record["task"], record["agent"]
        known = self._tasks.get(task_key(task))
        files, env = (known.files, known.delivery) if known else ({}, {})
        if not env:
            validation.choice("env", task["env"], ENV_IDS, "a device of the suite that you pass with --suite")
        _check_arguments(task, files)
        row = claimed["name"], claimed.get("training", 1)
        source = self._by_name.get(row, claimed["source"])
        passed = row in self._by_name or source in self._sources
        if not (passed or registry.is_shipped(source)):
            advice = "read its code, and if you trust it pass --agents"
            raise ValueError(f"the agent {source!r:.80} is not shipped; {advice}")
        entrant = self._load(source)
        if (version := getattr(entrant.factory, "version", 1)) != claimed.get("version"):
            raise ValueError(f"{source} has version {version} here, not {claimed.get('version')!r:.40}")
        settings = {}
        for name, value in claimed["settings"].items():
            if name in self._settings and isinstance(value, str):
                value = self._settings[name]
            elif not _harmless(entrant.factory, name, value):
                raise ValueError(f"the setting {name!r:.40} may name a file; pass its value with --agent")
            settings[name] = value
        agent = {"name": claimed["name"], "source": source, "settings": settings, "version": version}
        agent |= {"code": entrant.code} if entrant.code else {}
        delivery = env | entrant.delivery
        return Job(task, agent, record["seed"], files, os.getcwd(), self._time_limit, {}, delivery)


def _check_arguments(task: dict[str, Any], files: Mapping[str, str]) -> None:
    for name, value in task["args"].items():
        if name in files or (name == "circuit" and isinstance(value, dict)):  # a circuit's own text is data
            continue
        for text in _texts(value):
            if name not in _TAKE_WORDS:
                advice = "pass the task's suite with --suite"
                raise ValueError(f"the argument {name!r:.40} names a file; {advice}")
            if not _WORD.fullmatch(text):
                raise ValueError(f"the argument {name!r} names code, {text!r:.80}, which is never run")


def _harmless(agent: Any, name: str, value: Any) -> bool:
    """Whether a setting has no text, has the agent's own, or is a plain word where the default is text."""
    parameter = inspect.signature(agent).parameters.get(name)
    default = None if parameter is None else parameter.default
    own = [default, *(preset.get(name) for preset in getattr(agent, "presets", {}).values())]
    if not list(_texts(value)) or any(type(each) is type(value) and each == value for each in own):
        return True
    words = all(isinstance(text, str) and _WORD.fullmatch(text) for text in (default, value))
    return words and not os.path.lexists(value)


def _texts(value: Any) -> Iterator[str]:
    """All text among the values, at any depth."""
    waiting = [value]
    while waiting:
        if isinstance(item := waiting.pop(), str):
            yield item
        elif isinstance(item, dict | list):
            waiting += item.values() if isinstance(item, dict) else item
