"""Turn a state into JSON and arrays of numbers, and back, without running anything that a file names."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}


class NotPlainError(TypeError):
    """A value is of no kind that can be saved as data."""


class Encoder:
    """A value that occurs twice is stored once, so that it is shared again when it is read.

    Args:
        classes: those whose objects may be stored, by their attributes.
        given: objects that the reader has already, in the same order.

    Attributes:
        arrays: all that the encoded values refer to, by their place in this list.
    """

    def __init__(self, classes: Iterable[type] = (), given: Iterable[object] = ()) -> None:
        self.arrays: list[np.ndarray] = []
        self._classes = set(classes)
        self._seen = {id(value): (number, value) for number, value in enumerate(given)}

    def encode(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in self._seen:
            return {"same_as": self._seen[id(value)][0]}
        encoded = self._encoded(value)
        self._seen[id(value)] = len(self._seen), value
        return encoded

    def _encoded(self, value: Any) -> Any:
        kind = type(value)
        if kind is list:
            return [self.encode(item) for item in value]
        if kind is tuple:
            return {"tuple": [self.encode(item) for item in value]}
        if kind is dict and all(type(key) is str for key in value):
            return {"fields": {key: self.encode(item) for key, item in value.items()}}
        if kind is dict:
            return {"items": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        if kind is slice:
            return {"slice": [value.start, value.stop, value.step]}
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
            self.arrays.append(np.asarray(value))
            return {"array" if kind is np.ndarray else "scalar": len(self.arrays) - 1}
        if kind in _SPARSE.values():
            return {value.format: self.encode([value.data, value.indices, value.indptr, value.shape])}
        if kind is sparse.coo_array:
            return {"coo": self.encode([value.data, value.coords, value.shape])}
        if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
            return {"generator": value.bit_generator.state}
        if kind in self._classes:
            parts = list(value) if isinstance(value, tuple) else dict(value.__getstate__())
            return {"object": [kind.__name__, self.encode(parts)]}
        raise NotPlainError(f"{kind.__name__} is no plain data")


class Decoder:
    """Reads what an `Encoder` with the same `classes` and `given` objects wrote. It calls no constructor."""

    def __init__(
        self, arrays: list[np.ndarray], classes: Iterable[type] = (), given: Iterable[object] = ()
    ) -> None:
        self._arrays = arrays
        self._classes = {kind.__name__: kind for kind in classes}
        self._seen = list(given)

    def decode(self, encoded: Any) -> Any:
        if not isinstance(encoded, list | dict):
            return encoded
        if isinstance(encoded, list):
            value = [self.decode(item) for item in encoded]
        elif "same_as" in encoded:
            return self._seen[encoded["same_as"]]
        else:
            ((tag, content),) = encoded.items()
            value = self._decoded(tag, content)
        self._seen.append(value)
        return value

    def _decoded(self, tag: str, content: Any) -> Any:
        match tag:
            case "tuple":
                return tuple(map(self.decode, content))
            case "fields":
                return {key: self.decode(item) for key, item in content.items()}
            case "items":
                return {self.decode(key): self.decode(item) for key, item in content}
            case "slice":
                return slice(*content)
            case "array":
                return self._arrays[content]
            case "scalar":
                return self._arrays[content][()]
            case "csr" | "csc":
                data, indices, pointers, shape = self.decode(content)
                matrix = _SPARSE[tag]((data, indices, pointers), shape)
                matrix.check_format()  # SciPy's products trust the indices
                return matrix
            case "coo":
                data, places, shape = self.decode(content)
                return sparse.coo_array((data, places), shape)
            case "generator":
                generator = np.random.default_rng(0)
                generator.bit_generator.state = content
                return generator
            case "object":
                return _built(self._classes[content[0]], self.decode(content[1]))
        raise ValueError(f"it holds a value of the unknown kind {tag!r:.40}")


def _built(kind: Any, parts: Any) -> Any:
    if issubclass(kind, tuple):
        return kind._make(parts)
    value = object.__new__(kind)
    if hasattr(value, "__setstate__"):
        value.__setstate__(parts)
    else:
        vars(value).update(parts)
    return value
