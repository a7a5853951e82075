"""Read a table with a row for each shot and a column for each bit, as programs and spreadsheets save it."""

import collections
import csv
import itertools
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from .stim_parser import CHUNK, Parser, pack
from .text_formats import lines_in

_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD = 40  # rows by which the separator and the columns are chosen
_OTHER = 2  # the value of a cell that is no bit
_WORDS = {"true": 1, "false": 0}
_LABELS = re.compile(
    r"(|unnamed.*|#|(shot|sample|rep|repetition|row)s?([ _]?(id|index|no|number))?|id|index|idx)"
)
_NUMBER = re.compile(r"[-+]?(\d[\d.e+-]*|nan?|n/a|inf)", re.IGNORECASE)
_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")
_NUMBERED = re.compile(r"(.*?)(\d{1,9})\]?")

_Row = tuple[int, list[str]]  # the number of a line, and its cells


class _Values(dict[str, int]):
    """Each spelling of a cell is worked out once."""

    def __missing__(self, cell: str) -> int:
        text = cell.strip().strip("'").lower()
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            number = _WORDS.get(text, _OTHER)
        # Without the comma, "1,000" would be a 1.
        if number not in (0, 1) or re.fullmatch(r"1,000", text):
            return _OTHER
        return self.setdefault(cell, int(number))

    def is_number(self, cell: str) -> bool:
        return self[cell] < _OTHER or bool(_NUMBER.fullmatch(cell.strip()))


def csv_chunks(file: BinaryIO, parser: Parser) -> Iterator[np.ndarray]:
    lines = enumerate(itertools.chain.from_iterable(lines_in(file, parser)), 1)
    filled = ((number, line) for number, line in lines if line.strip('\t;|, "\x1a\xa0'))
    head, values = list(itertools.islice(filled, _HEAD)), _Values()
    if not head:
        return
    separator = max(_SEPARATORS, key=lambda mark: _numbers_in([line for _, line in head], mark, values))
    header, first = _header([(number, _cells(line, separator)) for number, line in head], values, parser)
    columns = _columns(header, [cells for _, cells in first], values, parser)
    size, batch = len(first[0][1]), max(1, CHUNK // len(columns))
    later = ((number, _cells(line, separator)) for number, line in filled)
    rows = (row for row in itertools.chain(first, later) if _is_shot(row[1], header))
    while block := list(itertools.islice(rows, batch)):
        bits = np.array([_row(row, size, columns, values, parser) for row in block])
        yield pack(bits[:, : parser.detectors])


def _cells(line: str, separator: str) -> list[str]:
    """Without the empty cells at its end."""
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a cell of over 128 kB, which is then refused as no bit
            cells = [line]
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _numbers_in(lines: list[str], separator: str, values: _Values) -> int:
    """How many cells are numbers, less those that are not, if this separates them."""
    return sum(2 * values.is_number(cell) - 1 for line in lines[-3:] for cell in _cells(line, separator))


def _is_shot(cells: list[str], header: list[str]) -> bool:
    """Comments are not, nor is the header of a file that was joined on. A spreadsheet's #N/A is."""
    return (
        bool(cells) and cells != header and (not cells[0].startswith("#") or bool(_ERROR.fullmatch(cells[0])))
    )


def _header(rows: list[_Row], values: _Values, parser: Parser) -> tuple[list[str], list[_Row]]:
    """The names of the columns, if any, and the rows from the first shot on. Titles and notes come before."""
    header: list[str] = []
    for index, (_, cells) in enumerate(rows):
        numbers = sum(map(values.is_number, cells))
        counts = [cell for cell in cells if cell.isdigit()][:3] in (["0", "1", "2"], ["1", "2", "3"])
        if 2 * numbers >= min(len(cells) + 1, 2 * parser.detectors) and not counts and _is_shot(cells, []):
            return header, rows[index:]
        if len(cells) >= parser.detectors:
            header = cells
    number, cells = rows[-1]
    raise ValueError(f"none of its first {number:,} lines is a row of zeros and ones")


def _columns(header: list[str], rows: list[list[str]], values: _Values, parser: Parser) -> list[int]:
    """Where each bit is: by its name, such as D7, or else in order between any columns of labels."""
    names = [name.strip().lstrip("# ").lower() for name in header]
    if len(names) == len(rows[0]) - 1:  # R gives the rows' numbers no name
        names.insert(0, "")
    families: dict[str, dict[int, int]] = collections.defaultdict(dict)
    for column, name in enumerate(names if len(names) == len(rows[0]) else []):
        if parts := _NUMBERED.fullmatch(name):
            families[parts[1]][int(parts[2])] = column
    for prefix in sorted(families, key=lambda prefix: prefix[:1] != parser.bits[0]):
        numbers = sorted(families[prefix])
        if len(numbers) in parser.widths and numbers[0] < 2 and numbers[-1] - numbers[0] < len(numbers):
            return [families[prefix][number] for number in numbers]

    def is_label(column: int) -> bool:
        cells = [row[column] for row in rows if len(row) > column]
        named = column < len(names) and _LABELS.fullmatch(names[column])
        return bool(named) or 2 * sum(values[cell] == _OTHER for cell in cells) > len(cells)

    start, stop = 0, len(rows[0])
    if len(rows[0][-1]) in parser.widths and not rows[0][-1].strip("01") and stop < parser.detectors:
        raise ValueError(
            "the bits of its shots have no separators; keep only those, and give the format as 01"
        )
    while start < stop and stop - start > parser.widths[0] and is_label(start):
        start += 1
    while start < stop and stop - start > parser.widths[0] and is_label(stop - 1):
        stop -= 1
    if stop - start not in parser.widths:
        raise parser.misfit(f"its first shot has {stop - start:,} bits")
    return list(range(start, stop))


def _row(row: _Row, size: int, columns: list[int], values: _Values, parser: Parser) -> np.ndarray:
    number, cells = row
    if len(cells) != size:
        text = ",".join(cells)[:40]
        raise ValueError(
            f"line {number:,} has {len(cells):,} cells, {text!r}, and the first shot has {size:,}"
        )
    bits = bytes(map(values.__getitem__, map(cells.__getitem__, columns)))
    if (wrong := bits.find(_OTHER)) >= 0:
        where = f"line {number:,}, column {columns[wrong] + 1:,}"
        raise ValueError(f"{where} has {cells[columns[wrong]][:40]!r}, which is neither 0 nor 1")
    return np.frombuffer(bits, np.uint8)
