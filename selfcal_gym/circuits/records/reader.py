"""Read recorded shots from a file of any format, or from an array, a chunk at a time.

Stim parses its own formats, but only whole files and of a width that it is told. So each format is cut at the
ends of its shots here, and its width is checked against the circuit's.
"""

import contextlib
import os
import re
import tempfile
import warnings
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ... import validation
from ...files import unzipped
from .binary_formats import fixed_chunks, run_chunks
from .csv_format import csv_chunks
from .numpy_formats import array_chunks, npy_chunks, npz_chunks
from .stim_parser import DETECTORS, MisfitError, Parser, pack, unpack
from .text_formats import text_chunks

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")  # Stim's
ALL_FORMATS = (*FORMATS, "csv", "npy", "npz")
MAX_BYTES = 16 * 2**30  # of a file, of its content if compressed, and of its shots at a bit for each detector

_SLOW_BYTES = 32 * 2**20  # a larger file gets a progress bar
_BINARY = {"b8": fixed_chunks, "ptb64": fixed_chunks, "r8": run_chunks}
_READERS = {**_BINARY, "csv": csv_chunks, "npy": npy_chunks}
_SIGNED = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz"}  # by a file's first bytes
_FOREIGN = {
    rb"BZh[1-9]1AY&SY": "compressed by bzip2; unpack it, or use gzip",
    rb"\xfd7zXZ\x00": "compressed by xz; unpack it, or use gzip",
    rb"\x28\xb5\x2f\xfd": "compressed by zstd; unpack it, or use gzip",
    rb"\x1f\x8b\x08": "compressed by gzip twice; unpack it once",
    rb"\x89HDF\r\n|MATLAB \d|PAR1\x15": "HDF5, MATLAB or Parquet; load the array, and save it with np.save",
}
_TEXT = re.compile(rb"(?=.*\n)(?=.*0)[\t\r\n -~]{64,}", re.DOTALL)


class Format(NamedTuple):
    """A format as a user gives it: `b8`, `b8+obs`, `b8-obs`, `obs+b8` or `npz:NAME`."""

    name: str | None  # None if neither the user nor the suffix says
    observables: str | None = None  # "after" or "before" the detectors, "none", or None if not said
    array: str | None = None

    @classmethod
    def of(cls, source: Any, given: Any = None) -> "Format":
        """By default from the suffix of a path, or the one before `.gz`."""
        if given is None:
            name = Path(source).name.lower().removesuffix(".gz") if is_path(source) else ""
            suffix = Path(name).suffix[1:].replace("tsv", "csv")
            return cls(suffix if suffix in ALL_FORMATS else None)
        parts = re.fullmatch(r"(obs\+)?(\w+)(?:\.gz)?([+-]obs)?(?:(?<=npz):(.+))?", str(given))
        name = parts[2].replace("tsv", "csv") if parts and isinstance(given, str) else given
        validation.choice("record format", name, ALL_FORMATS)
        assert parts is not None
        place = "before" if parts[1] and name != "dets" else {"+obs": "after", "-obs": "none"}.get(parts[3])
        return cls(name, place, parts[4])

    @property
    def states_width(self) -> bool:
        """Whether shots with silent detectors at their end differ from narrower shots."""
        return self.observables is not None or self.name not in ("b8", "hits", "dets")


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def read_record(path: Any, detectors: int, observables: int = 0, format: str | None = None) -> np.ndarray:
    """All the shots of a small record.

    Args:
        path, detectors, observables, format: as in `read_chunks`.

    Returns:
        Booleans, (shots, detectors).
    """
    packed = np.concatenate(list(read_chunks(path, detectors, observables, format)))
    return unpack(packed, detectors).view(bool)


def read_chunks(
    path: Any, detectors: int, observables: int = 0, format: str | None = None, *, bits: str = DETECTORS
) -> Generator[np.ndarray, None, None]:
    """The shots of a record in order, a few MB at a time.

    Args:
        path: of a file, which may be gzip; or an array, (shots, detectors) or bit-packed (shots, bytes).
        detectors: the bits of each shot.
        observables: the circuit's. Where the record has them after each shot's detectors, they are dropped.
        format: one of `ALL_FORMATS`; by default the suffix. `b8+obs`, `b8-obs` or `obs+b8`, and so on,
            also says whether observables come after the detectors, not at all, or before them.
        bits: what the bits are: "detectors", "measurements" or "sweep bits".

    Yields:
        Shots as Stim packs them: (shots, bytes), uint8.
    """
    form, total, wide = Format.of(path, format), 0, detectors + observables
    widths = {None: sorted({detectors, wide}), "none": [detectors]}.get(form.observables, [wide])
    skipped = observables if form.observables == "before" else 0
    name = str(path) if is_path(path) else "the array"
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()), "chunk")
        parser = Parser(form.name or "", detectors + skipped, widths, scratch, bits)
        try:
            if is_path(path):
                file = unzipped(stack.enter_context(_open(Path(path).expanduser())), MAX_BYTES)
                parser = parser._replace(format=_format_of(file, form.name, name))
                name, chunks = f"{name} as {parser.format}", _file_chunks(file, parser, form.array)
            else:
                chunks = array_chunks(path, parser)
            for chunk in chunks:
                if (total := total + chunk.size) > MAX_BYTES:
                    raise ValueError(f"its shots exceed the limit of {MAX_BYTES >> 30} GB")
                yield pack(unpack(chunk, wide)[:, skipped:]) if skipped else chunk
            if not total:
                raise ValueError("it has no shots")
        except ValueError as error:
            kind = MisfitError if isinstance(error, MisfitError) else ValueError
            raise kind(f"cannot read {name:.300}: {error}") from None


def tracked(steps: range, size: int, description: str) -> Iterable[int]:
    """Show a progress bar for a pass over a record, if that takes a while.

    Args:
        steps: of the pass.
        size: of the record, in bytes.
        description: beside the bar.

    Returns:
        The same steps.
    """
    from rich import console, progress  # slow to import

    errors = console.Console(stderr=True)
    return progress.track(steps, description, console=errors) if size > _SLOW_BYTES else steps


def _format_of(file: BinaryIO, named: str | None, name: str) -> str:
    """The format that is `named`, unless the file's first bytes say otherwise."""
    head = file.read(2**18)
    file.seek(0)
    for start, kind in _FOREIGN.items():
        if re.match(start, head):
            raise ValueError(f"it is {kind}")
    found = next((format for start, format in _SIGNED.items() if head.startswith(start)), named)
    if found is None:
        raise ValueError(
            "its suffix names no format; pass record_format= (--format in diagnose), "
            f"one of {', '.join(ALL_FORMATS)}"
        )
    if named not in (None, found):
        warnings.warn(f"{name} is not {named} but NumPy's {found}, and is read as that", stacklevel=2)
    if found in _BINARY and _TEXT.fullmatch(head):
        raise ValueError(f"it is text, and {found} is binary; give the format as 01, csv, hits or dets")
    return found


def _file_chunks(file: BinaryIO, parser: Parser, array: str | None) -> Iterator[np.ndarray]:
    if parser.format == "npz":
        return npz_chunks(file, parser, array, MAX_BYTES)
    return _READERS.get(parser.format, text_chunks)(file, parser)


@contextlib.contextmanager
def _open(path: Path) -> Iterator[BinaryIO]:
    from rich import console, progress

    with contextlib.ExitStack() as stack:
        try:
            size = path.stat().st_size
            if size > MAX_BYTES or not path.is_file():
                raise ValueError(f"a record must be a file of at most {MAX_BYTES >> 30} GB")
            file: BinaryIO = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise ValueError(error.strerror) from None
        if size > _SLOW_BYTES:
            errors = console.Console(stderr=True)
            bar = progress.wrap_file(file, size, description="reading the record", console=errors)
            file = stack.enter_context(bar)
        yield file
