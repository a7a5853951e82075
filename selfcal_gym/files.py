"""Write a file so that a crash cannot leave half of it, and read users' files as text, gzip or JSON."""

import contextlib
import gzip
import io
import json
import os
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

Json: TypeAlias = Any  # what `json.loads` gives: numbers, text, and lists and dicts of them


def check_writable(path: Path) -> None:
    """Refuse, before the work, a file that could not be written after it."""
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise ValueError(
            f"cannot write {path}: it must be a file in a folder that exists, and may be written to"
        )


def write_whole(path: Path, data: bytes) -> None:
    """Replace `path` with `data`, or leave it as it was. What a killed write of it left behind is removed."""
    stem = f".{zlib.crc32(os.fsencode(path.name)):08x}"
    partial = path.with_name(f"{stem}.{uuid.uuid4().hex}.partial")
    try:
        for stale in path.parent.glob(f"{stem}.*.partial"):
            stale.unlink(missing_ok=True)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}. Nothing that was stored is lost.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def json_line(document: Json) -> bytes:
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode() + b"\n"


@contextlib.contextmanager
def json_file(path: str | os.PathLike[str], what: str, megabytes: int = 16) -> Iterator[Json]:
    """A file's document. A fault in reading it, or in its content, is a `ValueError` that names `what`."""
    try:
        with Path(path).open("rb") as file:
            yield json.loads(file.read(megabytes << 20))
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"cannot read {what} (JSON, {megabytes} MB at most) from {path}: {cause}") from None


def is_gzip(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


@contextlib.contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    """A file's bytes, unpacked if its name ends in `.gz`. A fault in reading them is a `ValueError`."""
    try:
        with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
            yield cast(io.BufferedReader, file)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"it is no gzip, or is damaged or cut short: {error}") from None
    except OSError as error:
        raise ValueError(error.strerror or error) from None


def as_text(file: io.BufferedReader, errors: str = "replace", newline: str | None = None) -> IO[str]:
    """A file as text, in UTF-8, UTF-16 or UTF-32. `errors` and `newline` are those of `open`."""
    return io.TextIOWrapper(file, json.detect_encoding(file.peek(4)), errors, newline)


def decoded(data: bytes, errors: str = "replace") -> str:
    """The same for a file that has been read."""
    with as_text(io.BufferedReader(io.BytesIO(data)), errors) as text:
        return text.read()
