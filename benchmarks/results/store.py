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
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from selfcal_gym.files import write_whole as write_whole

from .jobs import digest, key_of

FORMAT = 1

Record = dict[str, Any]

_RECORD_NAME = re.compile(r"[0-9a-f]{24}\.json")
_SHIPPED = Path(__file__).parent


class _DamagedError(ValueError):
    pass


def sealed(record: Record) -> Record:
    """The record with its format, its key, and a checksum that shows any later damage."""
    body = {"format": FORMAT, "key": key_of(record), **record}
    return {**body, "checksum": digest(body)}


def save(folder: Path, record: Record) -> None:
    write_whole(folder / f"{record['key']}.json", _line(record))


def load(path: Path, warn: Callable[[str], None], set_aside: bool = False) -> dict[str, Record]:
    """The records in a folder or a pack, by key. A damaged one is named to `warn` and left out."""
    if path.is_file():
        try:
            records = [_parse(line, path) for line in gzip.decompress(path.read_bytes()).splitlines()]
        except (_DamagedError, gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is no pack of results, or is damaged: {error}") from None
        return {record["key"]: record for record in records}
    if not path.is_dir():
        raise ValueError(f"there are no results at {path}; make some with: selfcal bench quick --out {path}")
    found = {}
    for file in sorted(path.rglob("*.json")):
        if _RECORD_NAME.fullmatch(file.name):
            try:
                record = _parse(file.read_bytes(), file)
                found[record["key"]] = record
            except FileNotFoundError:
                continue  # another bench has set it aside
            except _DamagedError as error:
                if set_aside:
                    aside = file.rename(file.with_suffix(f".{uuid.uuid4().hex[:6]}.damaged"))
                    warn(f"{file} is damaged ({error}); it is set aside as {aside.name} and will run again")
                else:
                    warn(f"{file} is damaged ({error}) and is left out; selfcal bench will run it again")
    return found


def read(file: Path) -> Record | None:
    """The record in a file, if there is a whole one."""
    with contextlib.suppress(OSError, _DamagedError):
        if _RECORD_NAME.fullmatch(file.name):
            return _parse(file.read_bytes(), file)
    return None


def pack(records: Iterable[Record], path: Path) -> None:
    ordered = sorted(records, key=lambda r: (r["task"]["name"], r["agent"]["name"], r["seed"], r["key"]))
    write_whole(path, gzip.compress(b"".join(map(_line, ordered)), mtime=0))


def shipped(suite: str) -> Path | None:
    """The pack of results that comes with a built-in suite."""
    return next((path for path in _SHIPPED.glob("*.jsonl.gz") if path.name == f"{suite}.jsonl.gz"), None)


def _line(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def _parse(data: bytes, source: Path) -> Record:
    try:
        record = json.loads(data)
        body = {key: value for key, value in record.items() if key != "checksum"}
        newer = record["format"] > FORMAT
        whole = newer or record["checksum"] == digest(body)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise _DamagedError("it cannot be parsed") from None
    if newer:
        raise ValueError(
            f"{source} has format {record['format']}; this release reads {FORMAT}. Upgrade selfcal-gym."
        )
    if not whole:
        raise _DamagedError("its checksum is wrong")
    return record
