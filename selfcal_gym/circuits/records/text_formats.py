"""Cut the formats 01, hits and dets into chunks of lines."""

import bisect
import io
import re
from collections.abc import Iterator

from ...files import as_text
from .stim_parser import CHUNK, Parser, Stored

_LONGEST = 4 * 2**20  # characters; a line in which all of the most detectors fire has fewer
_CHANCE = 1e-3  # that the last shots of a record of hits are all empty, under which an editor added them


def text_chunks(file: io.BufferedReader, parser: Parser) -> Iterator[Stored]:
    batch = max(1, 64 * CHUNK // parser.widths[-1])  # a short line may stand for a wide shot
    blocks = ([line.strip() for line in block] for block in blocks_of_lines(file, parser))
    width = 0
    number = 1
    for block in _without_added_blanks(blocks) if parser.format == "hits" else blocks:
        for start in range(0, len(block), batch):
            lines = block[start : start + batch]
            if not width and (parser.format == "hits" or any(lines)):
                first = len(next(filter(None, lines), ""))
                width = first if parser.format == "01" and first in parser.widths else parser.widths[-1]
            if width:
                yield _parse(lines, number, width, parser)
            number += len(lines)


def blocks_of_lines(file: io.BufferedReader, parser: Parser) -> Iterator[list[str]]:
    # In hits a blank line is a shot, so the \r\r\n that Windows programs can write must end only one line.
    rest = ""
    count = 0
    with as_text(file, newline="\n" if parser.format == "hits" else None) as text:
        while block := text.read(CHUNK):
            *lines, rest = (rest + block).split("\n")
            count += len(lines)
            yield lines
            if len(rest) > _LONGEST:
                raise parser.misfit(f"line {count + 1:,} has over {_LONGEST:,} characters")
    if rest.strip():
        yield [rest]
        if parser.format in ("hits", "dets"):  # in the others, its length tells
            raise ValueError(
                f"it has {count:,} whole lines, and line {count + 1:,} does not end, so it may be cut short; "
                "if it is whole, add a line ending"
            )


def _without_added_blanks(blocks: Iterator[list[str]]) -> Iterator[list[str]]:
    """Drop blank lines at the end of a record of hits, if its other shots show that they are no shots."""
    lines = blanks = 0  # up to the last line that is not blank
    held = 0  # the blank lines after that
    for block in blocks:
        end = max((index + 1 for index, line in enumerate(block) if line), default=0)
        if end:
            yield from _blank_blocks(held)
            yield block[:end]
            lines += held + end
            blanks += held + block[:end].count("")
            held = 0
        held += len(block) - end
    if ((blanks + 1) / (lines + 1)) ** held >= _CHANCE:
        yield from _blank_blocks(held)


def _blank_blocks(count: int) -> Iterator[list[str]]:
    return ([""] * min(CHUNK, count - start) for start in range(0, count, CHUNK))


def _parse(lines: list[str], number: int, width: int, parser: Parser) -> Stored:
    """`number` is that of the first line."""

    def parse(stop: int) -> Stored:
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
    line = lines[index]
    where = f"line {number + index:,}"
    if parser.format == "01" and not line.strip("01"):
        earlier = f" and an earlier one has {width:,}" if len(line) in parser.widths else ""
        raise parser.misfit(f"{where} has {len(line):,} bits{earlier}")
    if parser.format == "01" and re.search("[01][,;\t |]+[01]", line):
        raise ValueError(f"{where}, {line[:40]!r}, has separators; give the format as csv")
    highest = max(int(digits[:18]) for digits in re.findall("[0-9]+", f"0 {line}"))
    if parser.format != "01" and highest >= parser.detectors and line.isascii():
        raise parser.misfit(f"{where}, {line[:40]!r}, needs at least {highest + 1:,} bits")
    raise parser.misfit(f"{where}, {line[:40]!r}, is no shot of that width")
