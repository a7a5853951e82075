"""The policy's file: JSON, with a checksum over its arrays."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_gym import validation

from .network import Weights

SHIPPED = Path(__file__).with_name("weights.json")
MAX_BYTES = 2**22

_FORMAT = 1


def encode(arrays: dict[str, Any], **notes: Any) -> bytes:
    """Nine digits give every float32 back exactly."""
    rounded = np.vectorize(lambda x: float(f"{x:.9g}"))
    lists = {name: rounded(value).tolist() for name, value in arrays.items()}
    document = {"format": _FORMAT, **notes, "checksum": _checksum(lists), "arrays": lists}
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def read(path: str | os.PathLike[str], shapes: dict[str, tuple[int, ...]]) -> tuple[Weights, dict[str, Any]]:
    """The arrays of these shapes, and the whole document."""
    try:
        with Path(path).open("rb") as file:
            document = json.loads(file.read(MAX_BYTES))
        validation.choice("format", document["format"], [_FORMAT])
        lists = document["arrays"]
        if document["checksum"] != _checksum(lists):
            raise ValueError("it is damaged: the numbers do not match their checksum")
        arrays = {name: validation.array(name, lists[name], shape) for name, shape in shapes.items()}
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"cannot read {path} as a file of `selfcal train` (JSON, 4 MB at most): {cause}"
        ) from None
    return {name: value.astype(np.float32) for name, value in arrays.items()}, document


def _checksum(lists: Any) -> str:
    return hashlib.sha256(json.dumps(lists, sort_keys=True).encode()).hexdigest()[:24]
