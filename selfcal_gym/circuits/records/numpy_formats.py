"""Read shots from NumPy's arrays, in memory or in .npy and .npz files: a bit to an entry, or bit-packed."""

import math
import shutil
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from ... import validation
from .stim_parser import BIT_ORDER, CHUNK, DETECTORS, MEASUREMENTS, SWEEP_BITS, Parser, mirrored, pack, unpack

_NAMES = {DETECTORS: ("det", "event", "syndrome"), MEASUREMENTS: ("meas", "raw"), SWEEP_BITS: ("sweep",)}
_MANY = 20  # events, of which some would be in the higher bits of their bytes


def array_chunks(source: Any, parser: Parser) -> Iterator[np.ndarray]:
    try:
        shots = np.asarray(validation.unmasked("the record", source))
    except (TypeError, ValueError) as error:
        raise ValueError(f"it must be a path, or one array of zeros and ones: {error}") from None
    if shots.ndim == 0:
        raise ValueError(f"it must be a path, or an array of zeros and ones; got {source!r:.80}")
    step = _rows_at_once(shots.shape, shots.dtype, parser)
    for start in range(0, len(shots), step):
        yield _packed(shots[start : start + step], start, parser)


def npy_chunks(file: IO[bytes], parser: Parser) -> Iterator[np.ndarray]:
    """Arrays that were saved to one file in turn are read in turn."""
    done = 0
    while start := file.read(npy.MAGIC_LEN):
        shape, by_column, dtype = _header(start, file)
        step = _rows_at_once(shape, dtype, parser)
        for shots in (_by_column if by_column else _by_row)(file, shape, dtype, step, parser):
            yield _packed(shots, done, parser)
            done += len(shots)


def npz_chunks(file: BinaryIO, parser: Parser, name: str | None, limit: int) -> Iterator[np.ndarray]:
    """`name` is that of the array; by default the one that fits the circuit."""
    try:
        with zipfile.ZipFile(file) as archive:
            member = archive.getinfo(f"{_chosen(archive, name, parser)}.npy")
            if member.file_size > limit:
                raise ValueError(f"its array unpacks to more than the limit of {limit >> 20:,} MB")
            with archive.open(member) as array:
                yield from npy_chunks(array, parser)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"it is damaged, cut short, or no archive of NumPy's: {error}") from None


def _chosen(archive: zipfile.ZipFile, name: str | None, parser: Parser) -> str:
    shapes = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shapes[member[:-4]] = _header(file.read(npy.MAGIC_LEN), file)[0]
    if not shapes:
        raise ValueError("it is a zip file without NumPy's arrays; unpack it, or save a spreadsheet as CSV")
    sizes = {size for width in parser.widths for size in (width, -(-width // 8))}
    fit = [
        key for key, shape in shapes.items() if len(shapes) == 1 or (len(shape) == 2 and shape[1] in sizes)
    ]
    named = [key for key in fit if any(word in key.lower() for word in _NAMES[parser.bits])]
    chosen = (named or fit) if name is None else [key for key in shapes if key == name]
    if len(chosen) != 1:
        listed = ", ".join(f"{key!r:.40} {shape}" for key, shape in list(shapes.items())[:10])
        raise ValueError(
            f"it has the arrays {listed}, and {parser.wanted()}; name one by the format npz:NAME"
        )
    return chosen[0]


def _header(start: bytes, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if not start.startswith(npy.MAGIC_PREFIX):
        raise ValueError(f"it has {start!r} where an array of NumPy's should begin")
    try:
        return (npy.read_array_header_1_0 if start[-2] == 1 else npy.read_array_header_2_0)(file)
    except (tokenize.TokenError, SyntaxError, TypeError):
        raise ValueError("the header of its array is damaged") from None


def _by_row(file: IO[bytes], shape: Any, dtype: np.dtype, step: int, parser: Parser) -> Iterator[np.ndarray]:
    for start in range(0, shape[0], step):
        size = min(step, shape[0] - start) * shape[1] * dtype.itemsize
        if len(data := file.read(size)) < size:
            raise ValueError(f"it is cut short: its array should have {shape[0]:,} shots")
        yield np.frombuffer(data, dtype).reshape(-1, shape[1])


def _by_column(
    file: IO[bytes], shape: Any, dtype: np.dtype, step: int, parser: Parser
) -> Iterator[np.ndarray]:
    """A transposed array is saved column by column. A compressed file cannot seek, so it is copied first."""
    with parser.scratch.open("w+b") as copy:
        shutil.copyfileobj(file, copy)
        if copy.tell() != math.prod(shape) * dtype.itemsize:
            raise ValueError(f"it is cut short, or has more than its array of {shape[0]:,} shots")
        for start in range(0, shape[0], step):
            columns = np.empty((shape[1], min(step, shape[0] - start)), dtype)
            for index, column in enumerate(columns):
                copy.seek((index * shape[0] + start) * dtype.itemsize)
                copy.readinto(column.view(np.uint8).data)
            yield columns.T


def _rows_at_once(shape: tuple[int, ...], dtype: np.dtype, parser: Parser) -> int:
    """Raises unless an array of this kind can hold shots of the circuit."""
    if dtype.kind not in "biuf":
        raise ValueError(f"it must be an array of zeros and ones, and holds {dtype}")
    if len(shape) != 2:
        raise ValueError(
            f"it has the shape {shape}; reshape it to (shots, {parser.bits}), in the circuit's order"
        )
    packed = dtype.kind in "iu" and any(shape[1] == -(-width // 8) for width in parser.widths)
    if shape[1] not in parser.widths and not packed:
        if shape[0] in parser.widths:
            raise ValueError(f"it has the shape {shape}, and needs a row for each shot; transpose it")
        bytewise = f", or up to {8 * shape[1]:,} if bit-packed" * (dtype == np.uint8)
        raise parser.misfit(f"its shots have {shape[1]:,} bits{bytewise}")
    return max(1, 8 * CHUNK // (shape[1] * dtype.itemsize))


def _packed(shots: np.ndarray, done: int, parser: Parser) -> np.ndarray:
    """`done` is the number of the first of these shots."""
    size = shots.shape[1]
    if size in parser.widths:
        if shots.dtype != bool and len(wrong := np.argwhere((shots != 0) & (shots != 1))):
            shot, column = wrong[0]
            raise ValueError(
                f"it must hold zeros and ones, and shot {done + shot:,} has {shots[shot, column]}"
            )
        return pack(shots[:, : parser.detectors])
    few = shots.max() == 1 and shots.sum() > _MANY and parser.bits != SWEEP_BITS
    if few or shots.min() < 0 or shots.max() > 255:  # no bytes, though there are as many
        raise parser.misfit(f"its shots have {size:,} bits")
    shots = shots.astype(np.uint8, copy=False)
    width = max(width for width in parser.widths if -(-width // 8) == size)
    if width % 8 and (shots[:, -1] >> width % 8).any():
        if (mirrored(shots[:, -1:]) >> width % 8).any():
            raise parser.misfit(f"its bit-packed shots have over {width:,} bits")
        raise ValueError(f"its {BIT_ORDER}")
    return pack(unpack(shots, parser.detectors))
