"""Results on disk: a folder with one JSON record for each run, named by its key.

A record appears whole or not at all, so folders can be resumed after a kill and merged by copying.
A pack holds many records in one gzipped JSON-lines file.
"""

import contextlib
import gzip
import json
import re
import uuid
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import msgspec

from selfcal_gym.files import json_line, write_whole

from . import revisions
from .records import FORMAT, Record, checksum_of, from_json

MAX_PACK_BYTES = 2**30  # unzipped; the most runs that a suite may have take a third of that
MAX_RECORD_BYTES = 2**22  # a record may hold a whole suite's text

_RECORD_NAME = re.compile(r"[0-9a-f]{24}\.json")
_SHIPPED = Path(__file__).parent


class _DamagedError(ValueError):
    pass


class _InvalidError(_DamagedError):
    """It is whole, but no bench would have written it."""


def save(folder: Path, record: Record) -> None:
    write_whole(folder / f"{record.key}.json", json_line(record.stored))


def load(path: Path, warn: Callable[[str], None], set_aside: bool = False) -> dict[str, Record]:
    """The records in a folder or a pack, by key. A damaged one is named to `warn` and left out."""
    if path.is_file():
        try:
            return {record.key: record for record in _unpacked(path, warn)}
        except (_DamagedError, gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is no pack of results, or is damaged: {error}") from None
    if not path.is_dir():
        raise ValueError(f"there are no results at {path}; make some with: selfcal bench quick --out {path}")
    by_folder: dict[Path, list[Record]] = defaultdict(list)
    for file in sorted(path.rglob("*.json")):
        if _RECORD_NAME.fullmatch(file.name):
            try:
                by_folder[file.parent].append(_read(file))
            except FileNotFoundError:
                continue  # another bench has set it aside
            except _DamagedError as error:
                if set_aside:
                    aside = file.rename(file.with_suffix(f".{uuid.uuid4().hex[:6]}.damaged"))
                    warn(f"{file} is damaged ({error}); it is set aside as {aside.name} and will run again")
                else:
                    warn(f"{file} is damaged ({error}) and is left out; selfcal bench will run it again")
    return revisions.merged(list(by_folder.values()))


def read(file: Path) -> Record | None:
    """The record in a file, if there is a whole one."""
    with contextlib.suppress(OSError, _DamagedError):
        if _RECORD_NAME.fullmatch(file.name):
            return _read(file)
    return None


def pack(records: Iterable[Record], path: Path) -> None:
    ordered = sorted(
        records, key=lambda record: (record.task.name, record.agent.name, record.seed, record.key)
    )
    lines = b"".join(json_line(record.stored) for record in ordered)
    if len(lines) > MAX_PACK_BYTES:
        raise ValueError(
            f"these results are over a pack's limit of {MAX_PACK_BYTES >> 20:,} MB; make several"
        )
    write_whole(path, gzip.compress(lines, mtime=0))


def shipped(suite: str) -> Path | None:
    """The pack of results that comes with a built-in suite."""
    return next((path for path in _SHIPPED.glob("*.jsonl.gz") if path.name == f"{suite}.jsonl.gz"), None)


def _read(file: Path) -> Record:
    with file.open("rb") as stream:
        return _parse(stream.read(MAX_RECORD_BYTES + 1), file)


def _unpacked(path: Path, warn: Callable[[str], None]) -> Iterator[Record]:
    with gzip.open(path) as stream:
        while line := stream.readline(MAX_RECORD_BYTES + 1):
            if stream.tell() > MAX_PACK_BYTES:
                raise ValueError(f"{path} unzips to more than the limit of {MAX_PACK_BYTES >> 20:,} MB")
            try:
                yield _parse(line, path)
            except _InvalidError as error:
                warn(f"a result in {path} is left out, since {error}")


def _parse(data: bytes, source: Path) -> Record:
    if len(data) > MAX_RECORD_BYTES:
        raise _DamagedError(f"a result is over the limit of {MAX_RECORD_BYTES >> 20} MB")
    try:
        stored = json.loads(data)
        newer = stored["format"] > FORMAT
        whole = newer or stored["checksum"] == checksum_of(stored)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise _DamagedError("it cannot be parsed") from None
    if newer:
        raise ValueError(
            f"{source} has format {stored['format']}; this release reads {FORMAT}. Upgrade selfcal-gym."
        )
    if not whole:
        raise _DamagedError("its checksum is wrong")
    try:
        return from_json(stored)
    except msgspec.ValidationError as error:
        raise _InvalidError(f"it is no valid result: {error!s:.200}") from None
