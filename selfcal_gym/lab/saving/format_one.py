"""Read the pickle in a loop's file of format 1 as data. Nothing that it names is imported or called."""

import io
import pickle
from typing import Any

import numpy as np

from .saved_agent import SavedAgent, are_plain, shipped_name


class _Inert(type):
    """Stands for each class, function and object of a pickle. It is a class, which a pickle may need."""

    origin: tuple[str, str]  # the module and the name of what it stands for, or of what made it
    arguments: tuple[Any, ...] | None  # None for a class or a function itself
    state: Any

    def __setstate__(cls, state: Any) -> None:
        cls.state = state

    def __setitem__(cls, key: Any, value: Any) -> None:
        """The loop's own parts are no containers, so what an agent's containers hold is dropped."""

    def extend(cls, items: Any) -> None:
        """Likewise."""


def _inert(origin: tuple[str, str], arguments: tuple[Any, ...] | None) -> _Inert:
    def made(cls: type, *arguments: Any, **keywords: Any) -> _Inert:
        return _inert(origin, arguments)

    return _Inert("Inert", (), {"origin": origin, "arguments": arguments, "state": None, "__new__": made})


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> _Inert:
        return _inert((module, name), None)


def read(pickled: bytes, release: str) -> tuple[dict[str, Any], SavedAgent]:
    """The loop's state as format 2 has it, and what is known of its agent."""
    loop = _Reader(io.BytesIO(pickled)).load().state
    parts = ("steering", "detectors", "survey", "guard", "batch")
    state = {name: loop[f"_{name}"] and _fields(loop[f"_{name}"]) for name in parts}
    state["loop"] = _fields(loop)
    state["history"] = _fields(loop["history"])
    state["given_values"] = [control.state["value"] for control in loop["controls"]]

    generator = loop["_rng"].arguments[0]  # NumPy pickles a generator by its bit generator, or else its name
    bits = generator.state if isinstance(generator, _Inert) else loop["_rng"].state
    state["loop"]["rng"] = np.random.default_rng(0)
    state["loop"]["rng"].bit_generator.state = bits[0] if isinstance(bits, tuple) else bits
    return state, _agent(loop["_steering"].state["_factory"], release)


def _agent(factory: _Inert, release: str) -> SavedAgent:
    settings = {}
    if factory.origin == ("functools", "partial"):
        factory, positional, settings, _ = factory.state
        if positional or not are_plain(settings):
            return SavedAgent(release)
    name = shipped_name(*factory.origin) if factory.arguments is None else None
    return SavedAgent(release, name, settings if name else {})


def _fields(part: Any) -> dict[str, Any]:
    attributes = part.state if isinstance(part, _Inert) else part
    return {name.lstrip("_"): _plain(value) for name, value in attributes.items()}


def _plain(value: Any) -> Any:
    """With NumPy's arrays and numbers made from their bytes. Any other object stays inert."""
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if not isinstance(value, _Inert) or not value.origin[0].startswith("numpy") or value.arguments is None:
        return value
    match value.origin[1]:
        case "_frombuffer":
            data, dtype, shape, order = value.arguments[:4]
            return _numbers(data, dtype).reshape(shape, order=order)
        case "_reconstruct":
            _, shape, dtype, by_column, data = value.state
            return _numbers(data, dtype).reshape(shape, order="F" if by_column else "C")
        case "scalar":
            return _numbers(value.arguments[1], value.arguments[0])[0]
    return value


def _numbers(data: bytes, dtype: Any) -> np.ndarray:
    return np.frombuffer(data, np.dtype(str(dtype.arguments[0])).newbyteorder(dtype.state[1])).copy()
