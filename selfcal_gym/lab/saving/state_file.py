"""A loop's file, a zip archive. In format 3 it holds:

- `loop.json`: the circuit, the controls, the seed, the loop's state, and the name and state of its agent.
- `loop/N.npy` and `agent/N.npy`: the arrays of those states.
- `agent.pickle`: only for an agent that is no plain data.
"""

import io
import json
import os
import pickle
import tokenize
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import validation
from ...files import write_whole
from ..batch import Batch, Tally
from ..controls import Control
from ..history import History, restore_history
from ..loop import Loop, Settings
from . import format_one, format_two
from .plain_data import Decoder, Encoder
from .saved_agent import SavedAgent

FORMAT = 3
MAX_BYTES = 2**32  # of all its parts

# What the archive, the JSON, an array or an inert pickle can raise if they are not what they should be.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, pickle.UnpicklingError, tokenize.TokenError),
    *(ValueError, LookupError, TypeError, AttributeError, SyntaxError, OverflowError, MemoryError),
)


@dataclass
class SavedLoop:
    """The arguments of a `Calibrator`, the state of each of its parts by name, and its agent."""

    circuit: str
    controls: list[Control]
    settings: Settings
    state: dict[str, Any]
    agent: SavedAgent
    is_old: bool = False  # whether the state is as format 2 has it


def write(path: str | os.PathLike[str], loop: SavedLoop) -> None:
    encoder = Encoder([Tally])
    header = {
        "format": FORMAT,
        "release": loop.agent.release,
        "circuit": loop.circuit,
        "controls": [vars(control) for control in loop.controls],
        **loop.settings._asdict(),
        "state": encoder.encode(loop.state),
        "agent": {"name": loop.agent.name, "settings": loop.agent.settings, "state": loop.agent.state},
    }
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("loop.json", json.dumps(header))
        for folder, arrays in {"loop": encoder.arrays, "agent": loop.agent.arrays}.items():
            for number, array in enumerate(arrays):
                with archive.open(f"{folder}/{number}.npy", "w", force_zip64=True) as file:
                    np.save(file, array, allow_pickle=False)
        if loop.agent.pickled is not None:
            archive.writestr("agent.pickle", loop.agent.pickled)
    if data.tell() > MAX_BYTES:
        raise ValueError(f"cannot save the loop, since it is over the limit of {MAX_BYTES >> 30} GB")
    write_whole(Path(path), data.getvalue())


def read(path: str | os.PathLike[str]) -> SavedLoop:
    """No code from the file runs."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES >> 30} GB")
            header = json.loads(archive.read("loop.json"))
            version = header["format"]
            if version in range(1, FORMAT + 1):
                return _pickled(archive, header) if version == 1 else _plain(archive, header)
    except DAMAGE as error:
        raise damaged(path, error) from None
    raise ValueError(f"{path} has format {version!r:.20}, and this release reads up to {FORMAT}; upgrade it")


def restore(saved: SavedLoop, loop: Loop, history: History) -> None:
    """Give a new loop of the same arguments, and its history, the saved state."""
    state = format_two.migrated(saved.state, loop) if saved.is_old else saved.state
    batch = state["loop"]["batch"]
    values = validation.array("its probes", batch["values"], (len(batch["shots"]), len(loop.best)))
    loop.batch = Batch("rest", values, batch["shots"], 0, loop.settings.min_shots)
    loop.restore(state["loop"])
    restore_history(history, state["history"])
    if not ((loop.limits.low <= loop.best) & (loop.best <= loop.limits.high)).all():
        raise ValueError("its best values are outside its limits")


def damaged(path: str | os.PathLike[str], error: Exception) -> ValueError:
    return ValueError(f"{path} is damaged, or not the file of a loop: {error!s:.300}")


def _plain(archive: zipfile.ZipFile, header: dict[str, Any]) -> SavedLoop:
    pickled = archive.read("agent.pickle") if "agent.pickle" in archive.namelist() else None
    agent = SavedAgent(
        header["release"], **header["agent"], arrays=_arrays(archive, "agent"), pickled=pickled
    )
    state = Decoder(_arrays(archive, "loop"), [Tally]).decode(header["state"])
    controls = [Control(**control) for control in header["controls"]]
    is_old = header["format"] < FORMAT
    if is_old:
        agent = SavedAgent(agent.release, agent.name, agent.settings)  # whose state no longer fits
    return SavedLoop(header["circuit"], controls, _settings(header), state, agent, is_old)


def _pickled(archive: zipfile.ZipFile, header: dict[str, Any]) -> SavedLoop:
    """Its `loop.json` has the controls at their best values, and `loop.pickle` all else."""
    state, agent = format_one.read(archive.read("loop.pickle"), header["release"])
    values = zip(header["controls"], state.pop("given_values"), strict=True)
    controls = [Control(**control | {"value": value}) for control, value in values]
    return SavedLoop(header["circuit"], controls, _settings(header), state, agent, is_old=True)


def _settings(header: dict[str, Any]) -> Settings:
    return Settings(**{name: header[name] for name in Settings._fields if name in header})


def _arrays(archive: zipfile.ZipFile, folder: str) -> list[np.ndarray]:
    count = sum(name.startswith(f"{folder}/") for name in archive.namelist())
    parts = (archive.read(f"{folder}/{number}.npy") for number in range(count))
    return [np.lib.format.read_array(io.BytesIO(part), allow_pickle=False) for part in parts]
