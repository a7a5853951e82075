"""The policy's file: JSON, with a checksum over its arrays."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from selfcal_gym import validation
from selfcal_gym.files import Json, json_file, json_line

from .network import Weights

SHIPPED = Path(__file__).with_name("weights.json")

_FORMAT = 1


def encode(arrays: Weights, **notes: int) -> bytes:
    """Nine digits give every float32 back exactly."""
    rounded = np.vectorize(lambda x: float(f"{x:.9g}"))
    lists = {name: rounded(value).tolist() for name, value in arrays.items()}
    return json_line({"format": _FORMAT, **notes, "checksum": _checksum(lists), "arrays": lists})


def read(path: str | os.PathLike[str], shapes: dict[str, tuple[int, ...]]) -> tuple[Weights, Json]:
    """The arrays of these shapes, and the whole document."""
    with json_file(path, "a file of `selfcal train`") as document:
        validation.choice("format", document["format"], [_FORMAT])
        lists = document["arrays"]
        if document["checksum"] != _checksum(lists):
            raise ValueError("it is damaged: the numbers do not match their checksum")
        arrays = {name: validation.array(name, lists[name], shape) for name, shape in shapes.items()}
    return {name: value.astype(np.float32) for name, value in arrays.items()}, document


def _checksum(lists: Json) -> str:
    return hashlib.sha256(json.dumps(lists, sort_keys=True).encode()).hexdigest()[:24]
