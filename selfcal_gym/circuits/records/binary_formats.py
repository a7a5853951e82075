"""Cut the formats b8, ptb64 and r8 into chunks of shots.

None of them states its width. The circuit gives that, and leaves open only whether observables follow.
"""

import io
import os
import re
from collections.abc import Iterator

import numpy as np

from .stim_parser import CHUNK, Parser, Stored, bytes_for

_SURE = 7  # events that would have fallen on padding, had it been none: 1 in 1,000 that none did
_TEXT = re.compile(rb"(?=.*\n)(?=.*0)[\t\r\n -~]{64,}", re.DOTALL)


def fixed_chunks(file: io.BufferedReader, parser: Parser) -> Iterator[Stored]:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    width = _width(_head(file, parser), size, parser)
    frame = _frame(width, parser)
    while data := file.read(max(1, CHUNK // frame) * frame):
        yield _b8(data, width) if parser.format == "b8" else parser(data, width)


def run_chunks(file: io.BufferedReader, parser: Parser) -> Iterator[Stored]:
    """In r8 a byte is a run of zeros and a one, or 255 zeros, and each shot ends in a one."""
    _head(file, parser)
    rest = b""
    width = shots = 0
    while block := file.read(CHUNK // 4):
        data = np.frombuffer(rest + block, np.uint8)
        ends = np.cumsum(data + (data < 255), dtype=np.int64)
        ones = ends[data < 255]
        width = width or _run_width(ones, int(ends[-1]), parser)
        if not _ends_shots(ones, int(ends[-1]), width):
            raise parser.misfit(f"after shot {shots:,} its shots do not have {width:,} bits")
        whole = int(ends[-1]) // (width + 1)
        cut = np.searchsorted(ends, whole * (width + 1), "right")
        yield parser(data[:cut].tobytes(), width)
        rest = data[cut:].tobytes()
        shots += whole
    if rest:
        bits = sum(rest) + len(rest) - rest.count(255)
        raise parser.misfit(f"it is cut short after {shots:,} shots, with {bits:,} bits of the next")


def _head(file: io.BufferedReader, parser: Parser) -> bytes:
    head = file.read(CHUNK)
    file.seek(0)
    if _TEXT.fullmatch(head):
        raise ValueError(
            f"it is text, and {parser.format} is binary; give the format as 01, csv, hits or dets"
        )
    return head


def _ends_shots(ones: np.ndarray, bits: int, width: int) -> bool:
    return np.count_nonzero(ones % (width + 1) == 0) == bits // (width + 1)


def _run_width(ones: np.ndarray, bits: int, parser: Parser) -> int:
    fits = [width for width in parser.widths if _ends_shots(ones, bits, width)]
    fits = [width for width in fits if bits % (width + 1) == 0] or fits
    if len(fits) > 1:
        raise parser.ambiguous()
    return (fits or parser.widths)[0]


def _frame(width: int, parser: Parser) -> int:
    """The bytes of one shot in b8, or of 64 shots in ptb64."""
    return bytes_for(width) if parser.format == "b8" else 8 * width


def _b8(data: bytes, width: int) -> Stored:
    frame = bytes_for(width)
    return Stored(np.frombuffer(data, np.uint8, len(data) // frame * frame).reshape(-1, frame), width)


def _width(head: bytes, size: int, parser: Parser) -> int:
    """Tell whether observables follow, by the file's size and by where its shots have padding."""
    by_frame = {_frame(width, parser): width for width in parser.widths}  # the wider, if they take as much
    widths = list(by_frame.values())
    if parser.format == "b8" and len(widths) == 2:
        wide = _b8(head, widths[1])
        events_on_padding = np.bitwise_count(wide.packed).sum() * (1 - wide.width / 8 / wide.packed.shape[1])
        if not len(wide.overflows()) and events_on_padding > _SURE:
            widths = widths[1:]
        elif len(wide.overflows()):
            widths = widths[:1]
    whole = [width for width in widths if size % _frame(width, parser) == 0]
    if not whole:
        frame = _frame(widths[-1], parser)
        unit = "a shot" if parser.format == "b8" else "64 shots"
        raise parser.misfit(f"its {size:,} bytes leave {size % frame:,} over, at {frame:,} for {unit}")
    if len(whole) > 1 and size:
        raise parser.ambiguous()
    return whole[0]
