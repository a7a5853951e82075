"""Read recorded shots from a file of any format, or from an array, a chunk at a time.

Stim parses its own formats, but only whole files and of a width that it is told. So each format is cut at the
ends of its shots here, and its width is checked against the circuit's.
"""

import contextlib
import enum
import io
import os
import re
import tempfile
from collections.abc import Generator, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from ... import validation
from ...files import is_gzip, opened
from .binary_formats import fixed_chunks, run_chunks
from .csv_format import csv_chunks
from .numpy_formats import array_chunks, npy_chunks, npz_chunks
from .stim_parser import CHUNK, DETECTORS, MisfitError, Parser, RecordSource, Stored, pack, unpack
from .text_formats import text_chunks

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")  # Stim's
ALL_FORMATS = (*FORMATS, "csv", "npy", "npz")
MAX_BYTES = 16 * 2**30  # of a file, of its content if compressed, and of its shots at a bit for each detector

_SLOW_BYTES = 32 * 2**20  # a larger file gets a progress bar
_READERS = {"b8": fixed_chunks, "ptb64": fixed_chunks, "r8": run_chunks, "csv": csv_chunks}


class Mistake(enum.Enum):
    """A usual way for the bits of a shot to be out of place. Its value says that of a record."""

    BYTE_ORDER = "has each byte's first bit highest, which is the default bit order of np.packbits"
    REVERSED = "has each shot's last bit first, as Qiskit prints them"
    OBSERVABLES_FIRST = "has its observables before its detectors"
    INVERTED = "has inverted bits"


class Format(NamedTuple):
    """A format as a user gives it: `b8`, `b8+obs`, `b8-obs`, `obs+b8` or `npz:NAME`."""

    name: str | None  # None if neither the user nor the suffix says
    observables: str | None = None  # "after" or "before" the detectors, "none", or None if not said
    array: str | None = None

    @classmethod
    def of(cls, source: RecordSource, given: str | None = None) -> "Format":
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


class Shots(NamedTuple):
    """A file or an array of shots, and what the circuit says that each holds."""

    source: RecordSource
    format: Format
    size: int  # how many detectors, measurements or sweep bits
    observables: int = 0
    bits: str = DETECTORS

    def stored(self) -> Generator[Stored, None, None]:
        """The shots as they are, in order, a few MB at a time. No chunk is empty."""
        total = 0
        with tempfile.TemporaryDirectory() as scratch, self._named_in_errors():
            parser = self._parser(Path(scratch))
            for chunk in (
                self._file_chunks(parser) if is_path(self.source) else array_chunks(self.source, parser)
            ):
                total += chunk.packed.size
                if total > MAX_BYTES:
                    raise ValueError(f"its shots exceed the limit of {MAX_BYTES >> 30} GB")
                if chunk.packed.size:
                    yield chunk
            if not total:
                raise ValueError("it has no shots")

    def arranged(self, chunk: Stored, mistake: Mistake | None = None) -> np.ndarray:
        """A chunk's bits without observables, packed, with `mistake` undone: (shots, bytes)."""
        if mistake is Mistake.BYTE_ORDER:
            chunk = _in_stims_order(chunk)
        if len(chunk.overflows()):
            with self._named_in_errors():
                raise self._parser(Path()).misfit(f"a shot has a one past its first {chunk.width:,} bits")
        if chunk.width == self.size and mistake in (None, Mistake.BYTE_ORDER):
            return chunk.packed
        return pack(self._split(chunk, mistake)[0])

    def observables_of(self, chunk: Stored, mistake: Mistake | None = None) -> np.ndarray:
        """The bits that `arranged` leaves out: booleans, (shots, observables)."""
        chunk = _in_stims_order(chunk) if mistake is Mistake.BYTE_ORDER else chunk
        return self._split(chunk, mistake)[1].astype(bool)

    def _split(self, chunk: Stored, mistake: Mistake | None) -> tuple[np.ndarray, np.ndarray]:
        bits = unpack(chunk.packed, chunk.width)
        if mistake is Mistake.REVERSED:
            bits = bits[:, ::-1]
        if mistake is Mistake.INVERTED:
            bits = 1 - bits
        if self.format.observables == "before" or mistake is Mistake.OBSERVABLES_FIRST:
            return bits[:, -self.size :], bits[:, : -self.size]
        return bits[:, : self.size], bits[:, self.size :]

    def _parser(self, scratch: Path) -> Parser:
        wide = self.size + self.observables
        widths = {None: sorted({self.size, wide}), "none": [self.size]}.get(self.format.observables, [wide])
        return Parser(self.format.name or "", self.size, widths, scratch, self.bits)

    def _file_chunks(self, parser: Parser) -> Iterator[Stored]:
        path = _unpacked(Path(self.source).expanduser(), parser.scratch)
        if self.format.name is None:
            options = "record_format= (--format in diagnose)"
            raise ValueError(f"its suffix names no format; pass {options}, one of {', '.join(ALL_FORMATS)}")
        if parser.format == "npy":
            yield from npy_chunks(path, parser)
        elif parser.format == "npz":
            yield from npz_chunks(path, parser, self.format.array, MAX_BYTES)
        else:
            with _with_progress(path) as file:
                yield from _READERS.get(parser.format, text_chunks)(file, parser)

    @contextlib.contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, OSError) as error:
            name = str(self.source) if is_path(self.source) else "the array"
            name += f" as {self.format.name}" if is_path(self.source) and self.format.name else ""
            kind = MisfitError if isinstance(error, MisfitError) else ValueError
            raise kind(f"cannot read {name:.300}: {getattr(error, 'strerror', None) or error}") from None


def _in_stims_order(chunk: Stored) -> Stored:
    return chunk._replace(packed=pack(np.unpackbits(chunk.packed, axis=1)))


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def read_record(
    path: RecordSource, detectors: int, observables: int = 0, format: str | None = None
) -> np.ndarray:
    """All the shots of a small record.

    Args:
        path, detectors, observables, format: as in `read_chunks`.

    Returns:
        Booleans, (shots, detectors).
    """
    packed = np.concatenate(list(read_chunks(path, detectors, observables, format)))
    return unpack(packed, detectors).view(bool)


def read_chunks(
    path: RecordSource,
    detectors: int,
    observables: int = 0,
    format: str | None = None,
    *,
    bits: str = DETECTORS,
) -> Generator[np.ndarray, None, None]:
    """The shots of a record in order, a few MB at a time. They are not checked against a circuit.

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
    shots = Shots(path, Format.of(path, format), detectors, observables, bits)
    with contextlib.closing(shots.stored()) as chunks:
        yield from map(shots.arranged, chunks)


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


def _unpacked(path: Path, scratch: Path) -> Path:
    """The file, or if it is gzip a copy of its content in the folder `scratch`."""
    if path.stat().st_size > MAX_BYTES or not path.is_file():
        raise ValueError(f"a record must be a file of at most {MAX_BYTES >> 30} GB")
    if not is_gzip(path):
        return path
    with opened(path) as content, (scratch / "content").open("wb") as copy:
        while block := content.read(CHUNK):
            copy.write(block)
            if copy.tell() > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES >> 20:,} MB")
    return scratch / "content"


@contextlib.contextmanager
def _with_progress(path: Path) -> Iterator[io.BufferedReader]:
    from rich import console, progress

    quick = path.stat().st_size <= _SLOW_BYTES
    bar = {"description": "reading the record", "console": console.Console(stderr=True), "transient": True}
    with progress.open(path, "rb", disable=quick, **bar) as file:  # type: ignore[call-overload]
        yield io.BufferedReader(cast(io.RawIOBase, file))
