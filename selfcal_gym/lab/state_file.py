"""A loop's file: a zip archive with a plain part, which every release can read, and a pickle.

- `loop.json`: the format, the release, the circuit, the seed, the controls at `best()`, the warnings.
- `history.npy`: `History.table`.
- `loop.pickle`: the whole loop with its agent, from which it goes on exactly.
"""

import functools
import io
import json
import os
import pickle
import zipfile
import zlib
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ..files import write_whole

FORMAT = 1
MAX_BYTES = 2**31  # of each part

_AFRESH = "Calibrator.load(path, agent=...) starts a new agent from its best values, and keeps its history"


def write(path: str | os.PathLike[str], loop: Any, plain: dict[str, Any], history: np.ndarray) -> None:
    try:
        pickled = cloudpickle.dumps(loop)
    except Exception as error:
        raise ValueError(f"cannot save the loop, since its agent cannot be pickled: {error}") from None
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("loop.json", json.dumps({"format": FORMAT, "release": _release(), **plain}))
        with archive.open("history.npy", "w") as file:
            np.save(file, history)
        archive.writestr("loop.pickle", pickled)
    write_whole(Path(path), data.getvalue())


def read_plain(path: str | os.PathLike[str]) -> tuple[dict[str, Any], np.ndarray]:
    """The contents of `loop.json`, and the history's table. No code from the file runs."""
    return _header(path), np.load(io.BytesIO(_part(path, "history.npy")), allow_pickle=False)


def read_loop(path: str | os.PathLike[str]) -> Any:
    if (release := _header(path).get("release")) != _release():
        raise ValueError(f"{path} is from release {release} of selfcal-gym, not {_release()}. {_AFRESH}")
    data = _part(path, "loop.pickle")
    try:
        return pickle.loads(data)
    except Exception as error:
        raise ValueError(f"cannot restore the agent in {path}: {error!r:.200}. {_AFRESH}") from error


def _header(path: str | os.PathLike[str]) -> dict[str, Any]:
    data = _part(path, "loop.json")
    try:
        header = json.loads(data)
        version = header["format"]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise ValueError(f"{path} is not the file of a loop: its loop.json states no format") from None
    if version != FORMAT:
        raise ValueError(f"{path} has format {version!r:.20}, and this release reads {FORMAT}; upgrade it")
    return dict(header)


def _part(path: str | os.PathLike[str], name: str) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo(name).file_size > MAX_BYTES:
                raise ValueError(f"its {name} is over the limit of 2 GB")
            return archive.read(name)
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, ValueError) as error:
        raise ValueError(f"{path} is damaged, or not the file of a loop: {error}") from None


@functools.cache
def _release() -> str:
    return metadata.version("selfcal-gym")
