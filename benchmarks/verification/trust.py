"""Turn a stranger's record into a job, unless that would import or read something that the record names."""

import functools
import inspect
import os
import re
from collections.abc import Iterator, Mapping, Sequence

from selfcal_gym import ENV_IDS
from selfcal_gym.files import Json

from ..loading import registry
from ..loading.registry import AgentFactory
from ..results.jobs import Job, both
from ..results.records import AgentSpec, Arguments, Record, TaskSpec
from ..suites.entries import from_name, listed
from ..suites.reader import Suite
from ..suites.suite_file import AgentTable

_WORD = re.compile(r"[\w+ -]*")  # no path and no module:Class
# Text in any other argument is taken for a file's name, so that a new argument is safe before it is listed.
_TAKE_WORDS = (
    "basis",
    "code",
    "device_seed",
    "drift",
    "hardware",
    "record_format",
    "record_kind",
    "render_mode",
    "sampler",
)
_OTHER_DEFAULTS = ("0.1.", "0.2.", "0.3.")  # the releases whose agents were not tuned by default


def not_allowed(env: str) -> str:
    advice = "read its code, and if you trust it pass it with --envs, and its suite with --suite"
    return f"the env {env!r:.80} is not shipped; {advice}"


class Permissions:
    """What the user has allowed.

    Args:
        agents: each as `selfcal bench` takes it, or `NAME=` before that for the records shown as NAME.
            A NAME that recurs gives its trainings in order.
        settings: the user's own values for settings that name files.
        suite: it supplies the files and envs of the tasks that it has.
        time_limit: for each rerun, in seconds.
    """

    def __init__(
        self, agents: Sequence[str], settings: Arguments, suite: Suite | None, time_limit: float
    ) -> None:
        self._load = functools.cache(from_name)
        entries = listed(agents)
        self._by_name = {
            (entry.name, entry.training): entry.agent for entry in entries if isinstance(entry, AgentTable)
        }
        self._sources = {entry for entry in entries if isinstance(entry, str)}
        for source in (*self._sources, *self._by_name.values()):
            self._load(source)
        self._tasks = {task.spec.key: task for task in suite.tasks} if suite else {}
        self._settings = settings
        self._time_limit = time_limit

    def job(self, record: Record) -> Job:
        """The job that repeats a record. Raises `ValueError` with the reason if there is none."""
        task = record.task
        claimed = record.agent
        known = self._tasks.get(task.key)
        files = known.files if known else {}
        task_code = known.own_code if known else None
        if task.env not in ENV_IDS and not (task_code and task_code.env):
            raise ValueError(not_allowed(task.env))
        _check_arguments(task, files)
        row = claimed.name, claimed.training
        source = self._by_name.get(row, claimed.source)
        passed = row in self._by_name or source in self._sources
        if not (passed or registry.is_shipped(source)):
            advice = "read its code, and if you trust it pass --agents"
            raise ValueError(f"the agent {source!r:.80} is not shipped; {advice}")
        entrant = self._load(source)
        version = getattr(entrant.factory, "version", 1)
        if version != claimed.version:
            raise ValueError(f"{source} has version {version} here, not {claimed.version!r:.40}")
        tuned = {} if entrant.own else entrant.factory.presets["tuned"]
        unstated = [name for name, value in tuned.items() if value and name not in claimed.settings]
        if unstated and str(record.versions.get("selfcal-gym")).startswith(_OTHER_DEFAULTS):
            raise ValueError(f"it leaves {unstated[0]} to a default of its release; run it again")
        settings = {}
        for name, value in claimed.settings.items():
            if name in self._settings and isinstance(value, str):
                value = self._settings[name]
            elif not _harmless(entrant.factory, name, value):
                raise ValueError(f"the setting {name!r:.40} may name a file; pass its value with --agent")
            settings[name] = value
        return Job(
            task=task,
            agent=AgentSpec(claimed.name, source, settings, version, entrant.own, claimed.training),
            seed=record.seed,
            files=files,
            folder=os.getcwd(),
            time_limit=self._time_limit,
            own_code=both(task_code, entrant.own_code),
        )


def _check_arguments(task: TaskSpec, files: Mapping[str, str]) -> None:
    for name, value in task.args.items():
        if name in files or (name == "circuit" and isinstance(value, dict)):  # a circuit's own text is data
            continue
        for text in _texts(value):
            if name not in _TAKE_WORDS:
                advice = "pass the task's suite with --suite"
                raise ValueError(f"the argument {name!r:.40} names a file; {advice}")
            if not _WORD.fullmatch(text):
                raise ValueError(f"the argument {name!r} names code, {text!r:.80}, which is never run")


def _harmless(agent: AgentFactory, name: str, value: Json) -> bool:
    """Whether a setting has no text, has the agent's own, or is a plain word where the default is text."""
    parameter = inspect.signature(agent).parameters.get(name)
    default = None if parameter is None else parameter.default
    own = [default, *(preset.get(name) for preset in getattr(agent, "presets", {}).values())]
    if not list(_texts(value)) or any(type(each) is type(value) and each == value for each in own):
        return True
    words = all(isinstance(text, str) and _WORD.fullmatch(text) for text in (default, value))
    return words and not os.path.lexists(value)


def _texts(value: Json) -> Iterator[str]:
    """All text among the values, at any depth."""
    waiting = [value]
    while waiting:
        if isinstance(item := waiting.pop(), str):
            yield item
        elif isinstance(item, dict | list):
            waiting += item.values() if isinstance(item, dict) else item
