"""The one place that turns users' files into text."""

import codecs
from collections.abc import Iterator
from typing import BinaryIO

_MARKS = [(mark, "utf-32") for mark in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)]
_MARKS += [(mark, "utf-16") for mark in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)]


def decode_text(data: bytes, errors: str = "strict") -> str:
    """Decode a text file by its byte-order mark, or else as UTF-16 or UTF-8, with any line ending."""
    return _newlines(data.decode(_encoding(data), errors))


def decode_blocks(file: BinaryIO, size: int) -> Iterator[str]:
    """The same for a large file, `size` bytes at a time. Bytes that are no text are replaced."""
    data, held = file.read(size), ""
    decoder = codecs.getincrementaldecoder(_encoding(data))("replace")
    while data:
        text = held + decoder.decode(data)
        cut = max(len(text.rstrip("\r")), len(text) - 2)  # a line ending may go on in the next block
        # Windows writes \r\r\n when a line ending is translated twice.
        yield _newlines(text[:cut].replace("\r\r\n", "\n"))
        data, held = file.read(size), text[cut:]
    yield _newlines(held + decoder.decode(b"", final=True))


def _encoding(data: bytes) -> str:
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8-sig"
    return next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)


def _newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
