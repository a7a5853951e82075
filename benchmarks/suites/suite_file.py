"""The tables of a suite's TOML file. docs/benchmark/suites.md describes their keys."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from selfcal_gym import validation
from selfcal_gym.files import Json, decoded

from ..results.records import Arguments

MAX_BYTES = 2**20

_Table = TypeVar("_Table", bound=Struct)
_Whole = int | float  # TOML reads 2e6 as a float
_SOME = Meta(min_length=1)


class AgentTable(Struct, forbid_unknown_fields=True):
    """An agent with more than its name. Without a `preset` it takes the task's."""

    agent: str
    name: str | None = None
    preset: str | None = None
    settings: Arguments = {}
    training: _Whole = 1


class _SharedKeys(Struct, kw_only=True, forbid_unknown_fields=True):
    """A suite sets these for all its tasks, and a task may set its own."""

    seeds: Annotated[list[_Whole], _SOME] = msgspec.field(default_factory=lambda: [0, 1, 2, 3, 4])
    budget: _Whole | None = None
    agents: list[str | AgentTable] = []
    preset: str = "tuned"
    time_limit: float = 600
    score: str = "regret"
    logical: _Whole = 0


class TaskTable(_SharedKeys, kw_only=True):
    env: str
    name: str | None = None
    args: Arguments = {}
    sweep: dict[str, Annotated[list[Json], _SOME]] = {}


class SuiteTable(_SharedKeys, kw_only=True):
    name: str | None = None
    version: _Whole = 1
    description: str = ""
    tasks: Annotated[list[TaskTable], _SOME]


def read_suite_file(path: Path) -> SuiteTable:
    """Each of its tasks has the suite's shared keys, unless it sets them itself."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError("a suite may be 1 MB at most")
    try:
        document = tomllib.loads(decoded(path.read_bytes(), errors="strict"))
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not UTF-8 or UTF-16; save the file as UTF-8") from None
    suite = _checked(document, SuiteTable)
    shared = {key: value for key, value in document.items() if key in _SharedKeys.__struct_fields__}
    suite.tasks = [_checked({**shared, **task}, TaskTable) for task in document["tasks"]]
    return suite


def _checked(document: Json, table: type[_Table]) -> _Table:
    try:
        return msgspec.convert(document, table)
    except msgspec.ValidationError as error:
        message = str(error)
    if unknown := re.match(r"Object contains unknown field `(.*?)`(.*)", message, re.DOTALL):
        kind = "agent" if "agents" in unknown[2] else "task" if "tasks" in unknown[2] else "suite"
        keys = {"agent": AgentTable, "task": TaskTable, "suite": SuiteTable}[kind].__struct_fields__
        validation.choice(f"{kind} key", unknown[1], keys)
    raise ValueError(message.replace("`object`", "`table`").replace("`$.", "`"))
