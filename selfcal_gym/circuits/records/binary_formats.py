"""Cut the formats b8, ptb64 and r8 into chunks of shots. None of them states its width."""

import math
import os
import warnings
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from scipy import fft

from .stim_parser import BIT_ORDER, CHUNK, SWEEP_BITS, Parser, mirrored

_SURE = 7  # events that would have fallen on padding, had it been none: 1 in 1,000 that none did
_FEW_EVENTS = 200  # below which a pattern may be chance
_CLEAR = 100  # in chi-square, beyond a charge of 3 for each parameter


def fixed_chunks(file: BinaryIO, parser: Parser) -> Iterator[np.ndarray]:
    """A frame is one shot of b8, or 64 of ptb64."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = np.frombuffer(file.read(CHUNK), np.uint8)
    _check_bit_order(head, size, parser)
    width = _width(head, size, parser)
    frame, done = _frame(width, parser), file.seek(0)
    while data := file.read(max(1, CHUNK // frame) * frame):
        if len(wrong := _overflows(np.frombuffer(data, np.uint8), width, parser)):
            shot, last = done // frame + wrong[0], data[(wrong[0] + 1) * frame - 1]
            raise parser.misfit(f"shot {shot:,} has at least {8 * frame - 8 + last.bit_length():,} bits")
        yield parser(data, width)
        done += len(data)


def run_chunks(file: BinaryIO, parser: Parser) -> Iterator[np.ndarray]:
    """In r8 a byte is a run of zeros and a one, or 255 zeros, and each shot ends in a one."""
    rest, width, shots = b"", 0, 0
    while block := file.read(CHUNK // 4):
        data = np.frombuffer(rest + block, np.uint8)
        ends = np.cumsum(data + (data < 255), dtype=np.int64)
        ones = ends[data < 255]
        width = width or _run_width(ones, int(ends[-1]), parser)
        if not _ends_shots(ones, int(ends[-1]), width):
            raise parser.misfit(f"after shot {shots:,} its shots stop having {width:,} bits")
        whole = int(ends[-1]) // (width + 1)
        cut = np.searchsorted(ends, whole * (width + 1), "right")
        yield parser(data[:cut].tobytes(), width)
        rest, shots = data[cut:].tobytes(), shots + whole
    if rest:
        bits = sum(rest) + len(rest) - rest.count(255)
        raise parser.misfit(f"it is cut short after {shots:,} shots, with {bits:,} bits of the next")


def _ends_shots(ones: np.ndarray, bits: int, width: int) -> bool:
    return np.count_nonzero(ones % (width + 1) == 0) == bits // (width + 1)


def _run_width(ones: np.ndarray, bits: int, parser: Parser) -> int:
    fits = [width for width in parser.widths if _ends_shots(ones, bits, width)]
    head = ones[: 2**14]
    shortest = next((w for w in (head[:2000] - 1).tolist() if w and _ends_shots(head, head[-1], w)), None)
    # Two short shots would pass for one long one.
    if shortest and (not fits or (1 < shortest < fits[0] and head[-1] > 64 * shortest and len(fits) == 1)):
        raise parser.misfit(f"its shots seem to have {shortest:,} bits")
    fits = [width for width in fits if bits % (width + 1) == 0] or fits
    if len(fits) > 1:
        raise parser.ambiguous()
    return (fits or parser.widths)[0]


def _frame(width: int, parser: Parser) -> int:
    return -(-width // 8) if parser.format == "b8" else 8 * width


def _overflows(data: np.ndarray, width: int, parser: Parser) -> np.ndarray:
    """The shots of b8 that have a one in their padding."""
    frame = _frame(width, parser)
    padded = parser.format == "b8" and width % 8
    return np.flatnonzero(data[frame - 1 :: frame] >> width % 8 if padded else [])


def _check_bit_order(head: np.ndarray, size: int, parser: Parser) -> None:
    """In NumPy's order the padding is at the other end of a shot's last byte."""
    for width in {_frame(width, parser): width for width in parser.widths}.values():
        wrong = size % _frame(width, parser) == 0 and len(_overflows(head, width, parser)) > _SURE
        if wrong and not len(_overflows(mirrored(head), width, parser)):
            raise ValueError(f"its {BIT_ORDER}")


def _width(head: np.ndarray, size: int, parser: Parser) -> int:
    """Choose among the parser's widths by the file's size, its padding and the pattern of its events."""
    b8 = parser.format == "b8"
    widths = {_frame(width, parser): width for width in parser.widths}  # the wider, if both take a frame
    fit = [frame for frame, width in widths.items() if not len(_overflows(head, width, parser))] or [*widths]
    whole = [frame for frame in fit if size % frame == 0]
    scores = {} if parser.bits == SWEEP_BITS else _periods(head, b8, max(widths))  # which stay, or cycle
    seen = _other_period(scores, whole)
    found = f"its shots seem to have {f'{8 * seen - 7:,} to {8 * seen:,}' if b8 else f'{seen // 8:,}'} bits"
    if seen in fit or not (whole or seen):
        frame, unit = seen or fit[0], "a shot" if b8 else "64 shots"
        raise parser.misfit(f"its {size:,} bytes leave {size % frame:,} over, at {frame:,} for {unit}")
    if seen and not any(math.gcd(seen, frame) in (seen, frame) for frame in whole):
        raise parser.misfit(found)
    if seen:  # which a symmetric circuit, or two experiments that take turns, would show as well
        warnings.warn(f"check the record's width: {found}, but {parser.wanted()}", stacklevel=2)
    if len(whole) == 1:
        return widths[whole[0]]
    narrow, wide = whole
    if b8 and np.bitwise_count(head).sum() * (1 - widths[wide] / 8 / wide) > _SURE:
        return widths[wide]
    if abs(lead := scores.get(wide, 0) - scores.get(narrow, 0)) > _CLEAR / 4:
        return widths[wide if lead > 0 else narrow]
    raise parser.ambiguous()


def _other_period(scores: dict[int, float], frames: list[int]) -> int:
    """The length of a frame that explains the events clearly better than these do, or 0."""
    best = max(scores, key=scores.__getitem__, default=0)
    if not best or best in frames:
        return 0
    rival = max([0, *(scores.get(frame, 0) for frame in frames)])
    # A multiple of the true length explains as much, so there a strong pattern is the only sign.
    repeated = any(frame % best == 0 and scores[best] > _CLEAR * frame for frame in frames)
    return best if repeated or scores[best] > rival + _CLEAR else 0


def _periods(head: np.ndarray, b8: bool, frame: int) -> dict[int, float]:
    """How well each length of a frame, in bytes, explains where the events are.

    Detectors differ in rate, so events repeat with the true length. The chi-square of the events by their
    place in a frame is a sum of their autocorrelation over that length's multiples.
    """
    if b8:
        series = np.unpackbits(head[: max(2**16, 64 * frame), None], axis=1).T
    else:
        series = np.bitwise_count(head[: len(head) // 8 * 8].view(np.uint64))[None]
    (planes, length), unit = series.shape, 1 if b8 else 8
    if series.sum() < _FEW_EVENTS or not series.var(axis=1).any():
        return {}
    size = fft.next_fast_len(2 * length)
    power = sum(np.abs(fft.rfft(row - row.mean(), size)) ** 2 for row in series)
    lags = fft.irfft(power, size)[:length]
    lags *= 2 * planes / lags[0]
    periods = range(1, min(length // 2, max(2048, 4 * frame // unit)) + 1)
    return {unit * p: p * (float(lags[p::p].sum()) - 2 * planes) for p in periods}
