"""Read a table with a row for each shot and a column for each bit, as programs and spreadsheets save it."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .column_names import named_columns
from .stim_parser import CHUNK, Parser, Stored, pack
from .text_formats import blocks_of_lines

_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD = 40  # lines by which the separator and the columns are chosen
_NO_BIT = 2
_LABEL = re.compile(
    r"|unnamed.*|#|(shot|sample|rep|repetition|row)s?([ _]?(id|index|no|number))?|id|index|idx"
)
_NUMBER = re.compile(r"[-+]?(\d[\d.e+-]*|nan?|n/a|inf)", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def csv_chunks(file: io.BufferedReader, parser: Parser) -> Iterator[Stored]:
    lines = itertools.chain.from_iterable(blocks_of_lines(file, parser))
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip('\t;|, "\x1a\xa0'))
    head = list(itertools.islice(numbered, _HEAD))
    if not head:
        return
    separator = max(_SEPARATORS, key=lambda separator: _numbers_in(_rows(head[-3:], separator)))
    header, first = _header(list(_rows(head, separator)), parser)
    columns = _columns(header, [row.cells for row in first], parser)
    size = max(len(header), len(first[0].cells))
    rows = (row for row in itertools.chain(first, _rows(numbered, separator)) if _is_shot(row.cells, header))
    while block := list(itertools.islice(rows, max(1, CHUNK // len(columns)))):
        yield Stored(pack(np.array([_bits(row, size, columns) for row in block])), len(columns))


def _rows(lines: Iterable[tuple[int, str]], separator: str) -> Iterator[_Row]:
    """Each line by itself, so that an open quote in a title or a note cannot swallow the shots after it."""
    for number, line in lines:
        try:
            yield _Row(
                number, next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
            )
        except csv.Error:  # a cell of over 128 kB, which is then refused as no bit
            yield _Row(number, [line])


@functools.lru_cache(1024)
def _bit(cell: str) -> int:
    """0 or 1 in any usual spelling, or `_NO_BIT`."""
    text = cell.strip().strip("'").lower()
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return {"true": 1, "false": 0}.get(text, _NO_BIT)
    return int(number) if number in (0, 1) and text != "1,000" else _NO_BIT


def _is_number(cell: str) -> bool:
    return _bit(cell) != _NO_BIT or bool(_NUMBER.fullmatch(cell.strip()))


def _numbers_in(rows: Iterable[_Row]) -> int:
    """How many cells are numbers, less those that hold other text."""
    return sum(1 if _is_number(cell) else -1 for row in rows for cell in row.cells if cell)


def _is_shot(cells: list[str], header: list[str]) -> bool:
    """Comments are not, nor is the header of a file that was joined on. A spreadsheet's #N/A is."""
    is_comment = cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])
    return not is_comment and cells != header


def _header(rows: list[_Row], parser: Parser) -> tuple[list[str], list[_Row]]:
    """The names of the columns, if any, and the rows from the first shot on. Titles and notes come before."""
    header: list[str] = []
    for index, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        mostly_numbers = sum(map(_is_number, filled)) >= min((len(filled) + 1) / 2, parser.detectors)
        whole_numbers = [int(cell) for cell in filled if cell.isascii() and cell.isdigit() and len(cell) < 10]
        numbers_columns = (
            len(whole_numbers) > 2 and len(set(whole_numbers)) == len(whole_numbers) >= parser.detectors
        )
        if mostly_numbers and not numbers_columns and _is_shot(row.cells, []):
            return header, rows[index:]
        if len(filled) >= parser.detectors:
            header = row.cells
    raise ValueError(f"none of its first {rows[-1].line:,} lines is a row of zeros and ones")


def _columns(header: list[str], rows: list[list[str]], parser: Parser) -> list[int]:
    """Where each bit is: by its name, such as D7, or else in order between any columns of labels."""
    first = rows[0]
    names = [name.strip().lstrip("# ").lower() for name in header]
    if header[:1] == ["#"] and len(names) == len(first) + 1:  # the mark of np.savetxt, before a space
        names = names[1:]
    if len(names) == len(first) - 1 and first[-1]:  # R gives the rows' numbers no name
        names = ["", *names]
    if columns := named_columns(names, parser):
        return columns
    if len(first) < parser.detectors and len(first[-1]) in parser.widths and not first[-1].strip("01"):
        raise ValueError(
            "the bits of its shots have no separators; keep only those, and give the format as 01"
        )

    def is_label(column: int) -> bool:
        cells = [row[column] for row in rows if len(row) > column]
        named_so = column < len(names) and _LABEL.fullmatch(names[column])
        return bool(named_so) or 2 * sum(_bit(cell) == _NO_BIT for cell in cells) > len(cells)

    columns = list(range(len(first)))
    while len(columns) > parser.widths[0] and is_label(columns[0]):
        del columns[0]
    while len(columns) > parser.widths[0] and is_label(columns[-1]):
        del columns[-1]
    if len(columns) not in parser.widths:
        raise parser.misfit(f"its first shot has {len(columns):,} bits")
    return columns


def _bits(row: _Row, size: int, columns: list[int]) -> np.ndarray:
    """`size` is how many columns the table has."""
    try:
        bits = bytes(map(_bit, map(row.cells.__getitem__, columns)))
    except IndexError:
        bits = b""
    if not bits or any(cell.strip() for cell in row.cells[size:]):
        text = ",".join(row.cells)[:40]
        raise ValueError(
            f"line {row.line:,} has {len(row.cells):,} cells, {text!r}, and the table has {size:,}"
        )
    if (wrong := bits.find(_NO_BIT)) >= 0:
        where = f"line {row.line:,}, column {columns[wrong] + 1:,}"
        raise ValueError(f"{where} has {row.cells[columns[wrong]][:40]!r}, which is neither 0 nor 1")
    return np.frombuffer(bits, np.uint8)
