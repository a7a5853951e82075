"""Read shots from arrays, in memory or in .npy and .npz files: a bit to an entry, or bit-packed."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from ... import validation
from .column_names import named_columns
from .stim_parser import (
    CHUNK,
    DETECTORS,
    MEASUREMENTS,
    SWEEP_BITS,
    Parser,
    RecordSource,
    Stored,
    bytes_for,
    pack,
)

_NAMES = {DETECTORS: ("det", "event", "syndrome"), MEASUREMENTS: ("meas", "raw"), SWEEP_BITS: ("sweep",)}
_MANY = 20  # events, of which some would be in the higher bits of their bytes
_HEADER_BYTES = 2**22  # the most; a header may name each column
_DAMAGED = (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError)  # as NumPy reads a header


def array_chunks(source: RecordSource, parser: Parser) -> Iterator[Stored]:
    """Of an array, or of a table with named `columns`, such as pandas'."""
    if columns := named_columns(getattr(source, "columns", ()), parser):
        source = source[[source.columns[column] for column in columns]]
    try:
        shots = np.asarray(validation.unmasked("the record", source))
    except (TypeError, ValueError) as error:
        raise ValueError(f"it must be a path, or an array of zeros and ones: {error}") from None
    if shots.ndim == 0:
        raise ValueError(f"it must be a path, or an array of zeros and ones; got {source!r:.80}")
    for rows in _slices(shots, parser):
        yield _stored(shots, rows, parser)


def npy_chunks(path: Path, parser: Parser) -> Iterator[Stored]:
    for rows in _slices(_mapped(path), parser):
        yield _stored(_mapped(path), rows, parser)  # the pages of one lasting map would count as memory


def npz_chunks(path: Path, parser: Parser, name: str | None, limit: int) -> Iterator[Stored]:
    """`name` is that of the array; by default the one that fits the circuit."""
    try:
        with zipfile.ZipFile(path) as archive:
            member = archive.getinfo(f"{_chosen(archive, name, parser)}.npy")
            if member.file_size > limit:
                raise ValueError(f"its array unpacks to more than the limit of {limit >> 20:,} MB")
            array = archive.extract(member, parser.scratch / "arrays")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"it is damaged, cut short, or no archive of NumPy's: {error}") from None
    yield from npy_chunks(Path(array), parser)


def _mapped(path: Path) -> np.ndarray:
    try:
        shots = npy.open_memmap(path, "r", max_header_size=_HEADER_BYTES)
    except _DAMAGED as error:
        raise ValueError(f"it is cut short, or no array of numbers from np.save: {error}") from None
    if shots.offset + shots.nbytes < path.stat().st_size:
        raise ValueError("it goes on after its first array; join them with np.concatenate, and save that")
    return shots


def _chosen(archive: zipfile.ZipFile, name: str | None, parser: Parser) -> str:
    arrays = {file[:-4]: _header(archive, file) for file in archive.namelist() if file.endswith(".npy")}
    if not arrays:
        raise ValueError("it is a zip file without NumPy's arrays; unpack it, or save a spreadsheet as CSV")
    fit = [key for key, header in arrays.items() if len(arrays) == 1 or _could_be_shots(*header, parser)]
    named = [key for key in fit if any(word in key.lower() for word in _NAMES[parser.bits])]
    chosen = (named or fit) if name is None else [key for key in arrays if key == name]
    if len(chosen) != 1:
        listed = ", ".join(f"{key!r:.40} {shape}" for key, (shape, _) in list(arrays.items())[:10])
        raise ValueError(
            f"it has the arrays {listed}, and {parser.wanted()}; name one by the format npz:NAME"
        )
    return chosen[0]


def _header(archive: zipfile.ZipFile, member: str) -> tuple[tuple[int, ...], np.dtype]:
    """An array's shape and type, without unpacking it."""
    with archive.open(member) as file:
        try:
            read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read(file, max_header_size=_HEADER_BYTES)
        except _DAMAGED:
            raise ValueError(f"the header of its array {member!r:.40} is damaged") from None
    return shape, dtype


def _could_be_shots(shape: tuple[int, ...], dtype: np.dtype, parser: Parser) -> bool:
    if dtype.names:
        return len(dtype.names) >= parser.detectors
    if len(shape) != 2 or shape[0] == parser.detectors:  # a row for each detector describes the detectors
        return False
    return shape[1] in parser.widths or (dtype == np.uint8 and shape[1] in map(bytes_for, parser.widths))


def _slices(shots: np.ndarray, parser: Parser) -> list[slice]:
    """The rows of each chunk."""
    if shots.ndim != (1 if shots.dtype.names else 2):
        wanted = f"(shots, {parser.bits}), in the circuit's order"
        raise ValueError(f"it has the shape {shots.shape}; reshape it to {wanted}")
    sizes = (*parser.widths, *map(bytes_for, parser.widths))
    if shots.ndim == 2 and shots.shape[1] not in sizes and len(shots) in parser.widths:
        raise ValueError(f"it has the shape {shots.shape}, and needs a row for each shot; transpose it")
    step = max(1, 8 * CHUNK // max(shots[:1].nbytes, 1))
    return [slice(start, start + step) for start in range(0, len(shots), step)]


def _stored(source: np.ndarray, rows: slice, parser: Parser) -> Stored:
    shots = np.asarray(source[rows])
    if names := shots.dtype.names:
        columns = named_columns(names, parser) or range(len(names))
        shots = np.column_stack([shots[names[column]] for column in columns])
    if shots.dtype.kind not in "biuf":
        raise ValueError(f"it must be an array of zeros and ones, and holds {shots.dtype}")
    size = shots.shape[1]
    if size in parser.widths or (names and size == parser.detectors):
        if shots.dtype != bool and len(wrong := np.argwhere((shots != 0) & (shots != 1))):
            shot, column = wrong[0]
            found = f"shot {rows.start + shot:,} has {shots[shot, column]}"
            raise ValueError(f"it must hold zeros and ones, and {found}")
        return Stored(pack(shots), size)

    widths = [width for width in parser.widths if bytes_for(width) == size]
    are_bytes = shots.dtype.kind in "iu" and size and shots.min() >= 0 and shots.max() <= 255
    are_bits = are_bytes and shots.max() == 1 and shots.sum() > _MANY and parser.bits != SWEEP_BITS
    if not (widths and are_bytes) or are_bits:
        bytewise = f", or up to {8 * size:,} if bit-packed" * (shots.dtype == np.uint8 and not are_bits)
        raise parser.misfit(f"its shots have {size:,} bits{bytewise}")
    return Stored(np.array(shots, np.uint8, order="C"), widths[-1])
