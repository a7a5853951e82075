"""Read recorded shots in any of Stim's formats, a chunk at a time.

Stim does the parsing, but only of whole files and of a width that it is told. So each format is cut at the
ends of its shots here, and its width is checked against the circuit's.
"""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ... import validation
from .binary_formats import fixed_chunks, run_chunks
from .stim_parser import Parser
from .text_formats import text_chunks

FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets")
MAX_BYTES = 16 * 2**30  # of a file, and of its shots at a bit for each detector

_SLOW_BYTES = 32 * 2**20  # a larger file gets a progress bar


def read_record(
    path: str | os.PathLike[str], detectors: int, observables: int = 0, format: str | None = None
) -> np.ndarray:
    """All the shots of a small file: (shots, detectors), boolean. The arguments are as in `read_chunks`."""
    packed = np.concatenate(list(read_chunks(path, detectors, observables, format)))
    return unpack(packed, detectors).view(bool)


def read_chunks(
    path: str | os.PathLike[str], detectors: int, observables: int = 0, format: str | None = None
) -> Iterator[np.ndarray]:
    """The detection events in order, a few MB at a time, packed as Stim packs them: (shots, bytes).

    Args:
        observables: the circuit's. Where the file has them after each shot's detectors, they are dropped.
        format: one of `FORMATS`; by default the suffix. `b8+obs` or `b8-obs`, and so on, also says
            whether observables are appended.
    """
    path = Path(path).expanduser()
    name, widths = _format(path, format, detectors, observables)
    reader = {"b8": fixed_chunks, "ptb64": fixed_chunks, "r8": run_chunks}.get(name, text_chunks)
    total = 0
    with _open(path) as file, tempfile.TemporaryDirectory() as folder:
        try:
            for chunk in reader(file, Parser(name, detectors, widths, Path(folder, "chunk"))):
                if (total := total + chunk.size) > MAX_BYTES:
                    raise ValueError(f"its shots exceed the limit of {MAX_BYTES >> 30} GB")
                yield chunk
            if not total:
                raise ValueError("it has no shots")
        except ValueError as error:
            raise ValueError(f"cannot read {path} as {name}: {error}") from None


def unpack(packed: np.ndarray, detectors: int) -> np.ndarray:
    """(shots, bytes) -> (shots, detectors), as zeros and ones."""
    return np.unpackbits(packed, axis=1, count=detectors, bitorder="little")


def tracked(steps: range, size: int, description: str) -> Iterable[int]:
    """The steps of a pass over `size` bytes of shots, with a progress bar if that takes a while."""
    from rich import console, progress  # slow to import

    errors = console.Console(stderr=True)
    return progress.track(steps, description, console=errors) if size > _SLOW_BYTES else steps


def _format(path: Path, format: Any, detectors: int, observables: int) -> tuple[str, list[int]]:
    """The format's name, and the bits that a shot may have."""
    if format is None and (format := path.suffix[1:].lower()) not in FORMATS:
        raise ValueError(
            f"the suffix of {path} names no format; pass record_format= (--format in diagnose), "
            f"one of {', '.join(FORMATS)}"
        )
    widths = {"+obs": [detectors + observables], "-obs": [detectors]}
    if isinstance(format, str) and format[-4:] in widths:
        return validation.choice("record format", format[:-4], FORMATS), widths[format[-4:]]
    return validation.choice("record format", format, FORMATS), sorted({detectors, detectors + observables})


@contextlib.contextmanager
def _open(path: Path) -> Iterator[BinaryIO]:
    from rich import console, progress

    with contextlib.ExitStack() as stack:
        try:
            size = path.stat().st_size
            if size > MAX_BYTES or not path.is_file():
                raise ValueError(f"the record {path} must be a file of at most {MAX_BYTES >> 30} GB")
            file: BinaryIO = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise ValueError(f"cannot read the record {str(path)!r:.200}: {error.strerror}") from None
        if size > _SLOW_BYTES:
            errors = console.Console(stderr=True)
            bar = progress.wrap_file(file, size, description="reading the record", console=errors)
            file = stack.enter_context(bar)
        yield file
