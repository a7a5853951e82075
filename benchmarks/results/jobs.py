"""One run to make, and the key that names its result."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any


def digest(value: Any) -> str:
    """A hash of JSON data. The order of keys does not count, and 2e6 equals 2000000."""
    text = json.dumps(_whole(value), sort_keys=True, allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def key_of(record: dict[str, Any]) -> str:
    return digest([record["task"], record["agent"], record["seed"]])


def ranking_score(task: dict[str, Any]) -> str:
    """The name of the score that ranks a task's runs."""
    return task.get("score", "regret")


def settings_scope(task: dict[str, Any]) -> tuple[str, bool]:
    """The tasks on which one agent has one set of settings: those of an env, with faults or without."""
    return task["env"], bool(task["args"].get("hardware"))


def task_key(task: dict[str, Any]) -> str:
    """Names a task within its suite. The hash of a user's env is left out, since Pythons differ in it."""
    return digest({key: value for key, value in task.items() if key != "code"})


@dataclass(frozen=True)
class Job:
    """A run.

    Attributes:
        task: `suite`, `version`, `name`, `env`, `args` and `budget`; for a user's env, a hash of its
            `code`. A file stands in `args` as its hash.
        agent: `name` to show, `source` to load, `settings` and `version`; for a user's agent, a hash
            of its `code`; and from the second of several trainings on, the number of its `training`.
        seed: of the device, the drift and the agent.
        files: the path of each of those files.
        folder: where to look for the agent's module.
        time_limit: in seconds.
        remarks: fields for the record that are no part of its key.
        delivery: how a worker gets a user's code: the `path` to import from, the `module_hash` that an
            agent's `code` covers, the `parcel` of an agent that is sent by value, and a pickled `env`.
        factory: the agent, if it is loaded already. It stays in this process.
    """

    task: dict[str, Any]
    agent: dict[str, Any]
    seed: int
    files: dict[str, str]
    folder: str
    time_limit: float
    remarks: dict[str, Any] = field(default_factory=dict)
    delivery: dict[str, Any] = field(default_factory=dict, repr=False)
    factory: Any = field(default=None, repr=False, compare=False)

    @property
    def key(self) -> str:
        return key_of(vars(self))


def _whole(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _whole(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_whole(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
