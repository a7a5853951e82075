"""Cut the formats 01, hits and dets into chunks of lines."""

import bisect
import re
import warnings
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ...validation.text_files import decode_blocks
from .stim_parser import CHUNK, Parser

_LONGEST = 4 * 2**20  # characters; a line in which all of the most detectors fire has fewer
_CHANCE = 1e-3  # that the last shots of a record of hits are empty, under which they are in doubt


def text_chunks(file: BinaryIO, parser: Parser) -> Iterator[np.ndarray]:
    batch = max(1, 64 * CHUNK // parser.widths[-1])  # a short line may stand for a wide shot
    width, number, blank, last = 0, 1, 0, 0  # `last` is the last line that is not blank
    for block in lines_in(file, parser):
        for start in range(0, len(block), batch):
            lines = block[start : start + batch]
            if not width and (parser.format == "hits" or any(lines)):
                first = len(next(filter(None, lines), ""))
                width = first if parser.format == "01" and first in parser.widths else parser.widths[-1]
            if width:
                yield _parse(lines, number, width, parser)
            blank += lines.count("")
            last = next((number + i for i in reversed(range(len(lines))) if lines[i]), last)
            number += len(lines)
    trailing = number - 1 - last
    if parser.format == "hits" and trailing and ((blank - trailing + 1) / (last + 1)) ** trailing < _CHANCE:
        message = (
            f"the record ends in {trailing:,} blank lines, each of which is read as a shot without events"
        )
        warnings.warn(f"{message}; if an editor added them, remove them", stacklevel=2)


def lines_in(file: BinaryIO, parser: Parser) -> Iterator[list[str]]:
    """Blocks of lines. Tabs stay in a table, where they may separate empty cells."""
    blanks = " " if parser.format == "csv" else None
    rest, count = "", 0
    for text in decode_blocks(file, CHUNK):
        *lines, rest = (rest + text).split("\n")
        count += len(lines)
        yield [line.strip(blanks) for line in lines]
        if len(rest) > _LONGEST:
            raise parser.misfit(f"line {count + 1:,} has over {_LONGEST:,} characters")
    if rest.strip():
        yield [rest.strip(blanks)]
        if parser.format in ("hits", "dets"):  # in the others, its length tells
            raise ValueError(
                f"it has {count:,} whole lines, and line {count + 1:,} does not end, so it may be cut short; "
                "if it is whole, add a line ending"
            )


def _parse(lines: list[str], number: int, width: int, parser: Parser) -> np.ndarray:
    """`number` is that of the first line."""

    def parse(stop: int) -> np.ndarray:
        # Only in hits is an empty line a shot.
        shots = lines[:stop] if parser.format == "hits" else filter(None, lines[:stop])
        return parser("\n".join([*shots, ""]).encode("ascii", "replace"), width)

    def fails(index: int) -> bool:
        try:
            parse(index + 1)
        except (ValueError, RuntimeError):
            return True
        return False

    try:
        return parse(len(lines))
    except (ValueError, RuntimeError):
        index = bisect.bisect(range(len(lines)), False, key=fails)
    line, where = lines[index], f"line {number + index:,}"
    if parser.format == "01" and not line.strip("01"):
        earlier = f" and an earlier one has {width:,}" if len(line) in parser.widths else ""
        raise parser.misfit(f"{where} has {len(line):,} bits{earlier}")
    if parser.format == "01" and re.search("[01][,;\t |]+[01]", line):
        raise ValueError(f"{where}, {line[:40]!r}, has separators; give the format as csv")
    highest = max(int(digits[:18]) for digits in re.findall("[0-9]+", f"0 {line}"))
    if parser.format != "01" and highest >= parser.detectors and line.isascii():
        raise parser.misfit(f"{where}, {line[:40]!r}, needs at least {highest + 1:,} bits")
    raise parser.misfit(f"{where}, {line[:40]!r}, is no shot of that width")
