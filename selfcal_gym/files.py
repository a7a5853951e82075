"""Write a file so that a crash cannot leave half of it, and read one that may be compressed."""

import contextlib
import gzip
import os
import uuid
import zlib
from pathlib import Path
from typing import BinaryIO, cast

_GZIP = b"\x1f\x8b\x08"


def write_whole(path: Path, data: bytes) -> None:
    """Replace `path` with `data`, or leave it as it was."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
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


def unzipped(file: BinaryIO, limit: int) -> BinaryIO:
    """`file`, or its content if it is gzip. That is first read through, to be sure of its size and sum."""
    zipped = file.read(len(_GZIP)) == _GZIP
    file.seek(0)
    if not zipped:
        return file
    content = gzip.GzipFile(fileobj=file, mode="rb")
    try:
        while content.read(2**20):
            if content.tell() > limit:
                raise ValueError(f"it is gzip, and unpacks to more than the limit of {limit >> 20:,} MB")
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"it is gzip, but damaged or cut short: {error}") from None
    content.seek(0)
    return cast(BinaryIO, content)
