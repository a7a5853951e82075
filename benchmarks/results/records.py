"""A run and its result, as typed records. docs/benchmark/suites.md describes the stored form."""

import functools
import hashlib
import json
import sys
from typing import Literal

import msgspec
from msgspec import Struct

from selfcal_gym.files import Json

FORMAT = 1

Arguments = dict[str, Json]  # keywords of an env or an agent
Scores = dict[str, int | float | None]  # those of `Result`, with `harm` and any logical error rates
Curve = dict[str, list[int | float]]
RankedScore = Literal["regret", "harm"]  # the one that ranks the runs of a task

_LARGEST = 1e100  # of a score, so that sums and squares of a stranger's stay finite


def digest(value: Json) -> str:
    """A hash of JSON data or of a record. The order of keys does not count, and 2e6 equals 2000000."""
    text = json.dumps(_canonical(value), sort_keys=True, allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class TaskSpec(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True, dict=True):
    """A task as a result states it."""

    suite: str
    version: int
    name: str
    env: str
    args: Arguments  # a file stands in them as its hash
    budget: int
    score: RankedScore = "regret"
    logical: int = 0  # shots to decode
    code: str | None = None  # before release 0.4, a hash of a user's env

    def __post_init__(self) -> None:
        # msgspec omits a default only if it is the very same object, and an unpickled string is another.
        msgspec.structs.force_setattr(self, "score", sys.intern(self.score))

    @functools.cached_property
    def key(self) -> str:
        """Names it within its suite, whatever the code of its env."""
        return digest(msgspec.structs.replace(self, code=None))

    @property
    def settings_scope(self) -> tuple[str, bool]:
        """The tasks on which one agent has one set of settings: those of an env, with faults or without."""
        return self.env, bool(self.args.get("hardware"))


class AgentSpec(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """An agent as a result states it."""

    name: str  # to show
    source: str  # to load
    settings: Arguments
    version: Json
    own: bool = False  # whether it is a user's
    training: int = 1
    replaced: str = ""  # marks the results of a user's earlier code
    code: str | None = None  # before release 0.4, a hash of a user's agent
    files: dict[str, str | None] | None = None  # and of the files that it read

    @property
    def is_users(self) -> bool:
        return self.own or self.code is not None


class Run(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What is run. Only the first three fields enter its key.

    Attributes:
        seed: of the device, the drift and the agent.
        suite_runs: of each agent, in the whole suite.
        note: on the agent's preset.
        provenance: what a user's agent was tuned or trained on.
        fingerprint, device_fingerprint: what vouches for a user's agent, and for their device.
    """

    task: TaskSpec
    agent: AgentSpec
    seed: int
    suite_runs: int = 0
    note: str = ""
    provenance: str = ""
    fingerprint: str = ""
    device_fingerprint: str = ""


class Outcome(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What a run gave: an `error`, or else `scores` and a `curve`.

    Attributes:
        traceback: where the agent failed.
        missing: the reason for each score that is null or absent.
        pairs: whether the agent was told them.
    """

    error: str | None = None
    scores: Scores | None = None
    curve: Curve | None = None
    traceback: str | None = None
    missing: dict[str, str] = {}
    pairs: bool = False

    def __post_init__(self) -> None:
        if self.error:
            return
        if self.scores is None or self.curve is None:
            raise ValueError("it has neither an error nor scores and a curve")
        numbers = [*self.scores.values(), *(point for column in self.curve.values() for point in column)]
        if not all(number is None or abs(number) < _LARGEST for number in numbers):
            raise ValueError("its scores and curve are not all finite")

    def score(self, name: str) -> float | None:
        return (self.scores or {}).get(name)

    def column(self, name: str) -> list[int | float]:
        """Of the curve; empty if it has none such."""
        return (self.curve or {}).get(name, [])


class Record(Run, frozen=True, kw_only=True):
    """A stored result.

    Attributes:
        versions: of Python and the packages that made it.
        time: when a user's code was run, by which later code is told. 0 for shipped code.
        stored: its JSON, whole. The checksum is of this, and this is what is written again.
    """

    outcome: Outcome
    key: str
    checksum: str
    versions: dict[str, str] = {}
    time: float = 0
    stored: dict[str, Json]


def key_of(run: Run) -> str:
    return digest([run.task, run.agent, run.seed])


def record_of(run: Run, outcome: Outcome, versions: dict[str, str]) -> Record:
    """The result of a run that has just ended."""
    described = Run(**{name: getattr(run, name) for name in Run.__struct_fields__})
    always = {"error": None, "scores": None, "curve": None}
    return sealed(
        {**msgspec.to_builtins(described), **always, **msgspec.to_builtins(outcome), "versions": versions}
    )


def sealed(content: dict[str, Json]) -> Record:
    """A result from its JSON, with a new key, and a checksum that shows any later damage."""
    body = {**content, "format": FORMAT, "key": digest([content["task"], content["agent"], content["seed"]])}
    return from_json({**body, "checksum": checksum_of(body)})


def checksum_of(stored: dict[str, Json]) -> str:
    return digest({name: value for name, value in stored.items() if name != "checksum"})


def from_json(stored: dict[str, Json]) -> Record:
    """Raises `msgspec.ValidationError` unless it is what a bench would write."""
    return msgspec.convert({**stored, "outcome": stored, "stored": stored}, Record)


def _canonical(value: Json) -> Json:
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return _canonical(msgspec.to_builtins(value)) if isinstance(value, Struct) else value
