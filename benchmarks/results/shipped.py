"""The results that ship: the packs, among which a user's agent is ranked, and the informed reference's."""

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import msgspec
from msgspec import Struct

from selfcal_gym.files import write_whole

from . import revisions, store
from .records import Record, TaskSpec

SHIPPED = Path(__file__).with_name("informed.json")  # from `selfcal study limit`
FRONTIER = SHIPPED.with_name("informed-frontier.json")  # from `selfcal study frontier`


class ReferenceRun(Struct):
    task: TaskSpec
    seed: int
    regret: float


def records_of(suite: str) -> list[Record]:
    path = store.shipped(suite)
    return list(store.load(path, print).values()) if path else []


def gather(sources: Sequence[Path], warn: Callable[[str], None]) -> list[Record]:
    """The results in folders and packs. The name of a built-in suite stands for its shipped pack."""
    paths = [source if source.exists() else store.shipped(str(source)) or source for source in sources]
    records = revisions.merged([list(store.load(path, warn).values()) for path in paths])
    if not records:
        places = ", ".join(map(str, sources))
        raise ValueError(f"there are no results in {places}; make some with selfcal bench")
    return list(records.values())


def with_reference(records: Iterable[Record]) -> list[Record]:
    """Add the shipped results on the same tasks and seeds."""
    own = list(records)
    cells = {(record.task.key, record.seed) for record in own}
    taken = {record.key for record in own}
    suites = sorted({record.task.suite for record in own})
    shipped = (record for suite in suites for record in records_of(suite))
    return own + [each for each in shipped if each.key not in taken and (each.task.key, each.seed) in cells]


def regrets() -> dict[tuple[str, int], float]:
    """The informed reference's, by the key of the task, and the seed."""
    files = (msgspec.json.decode(path.read_bytes(), type=list[ReferenceRun]) for path in (SHIPPED, FRONTIER))
    return {(run.task.key, run.seed): run.regret for runs in files for run in runs}


def save_reference(path: Path, runs: Iterable[ReferenceRun]) -> None:
    lines = ",\n".join(json.dumps(msgspec.to_builtins(run)) for run in runs)
    write_whole(path, f"[\n{lines}\n]\n".encode())
