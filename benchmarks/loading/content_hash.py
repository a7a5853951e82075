"""Hash the code and the weights of an agent that lives in memory.

A pickle's bytes will not do: they hold addresses, line numbers and the names of a notebook's cells, so that
no run would ever be reused.
"""

import dis
import functools
import hashlib
import sys
import uuid
from collections.abc import Iterable, Iterator, Set
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from .user_files import PROJECT

# What Python keeps beside a class's or a module's own content.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"),
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__", "__annotations__"),
    *("__annotate__", "__annotate_func__", "__annotations_cache__"),  # Python 3.14's see the line number
}


def fingerprint(agent: Any) -> str | None:
    """What an agent says of its own weights and settings."""
    found = getattr(agent, "fingerprint", None)
    if found is not None and not isinstance(found, str):
        raise ValueError(f"an agent's fingerprint must be text, got {found!r:.80}")
    return found


def content_hash(agent: Any, code: Iterable[Any], copied: Set[str]) -> str:
    """`code` is the classes and functions that `agent` reaches; `copied` names the user's modules."""
    given = fingerprint(agent)
    walk = _Walk(copied, objects=given is None)
    try:
        walk.feed(agent if given is None else [given, *filter(walk.is_copied, code)])
    except (TypeError, RecursionError):
        return uuid.uuid4().hex[:24]  # content that cannot be read is never taken for the same
    return walk.hash.hexdigest()[:24]


class _Walk:
    def __init__(self, copied: Set[str], objects: bool) -> None:
        self.hash, self._copied, self._objects = hashlib.sha256(), copied, objects
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each value, so that its id is not used again

    def is_copied(self, value: Any) -> bool:
        """Whether the worker gets this class or function from us, and not from an installed module."""
        module = value.__module__
        if module == "builtins" and isinstance(value, type):
            return bool(value.__flags__ & 1 << 9)  # made by a class statement
        local = "<" in value.__qualname__ and str(module).partition(".")[0] not in PROJECT
        return local or module in self._copied or module not in sys.modules

    def feed(self, value: Any) -> None:
        if value is None or value is ... or type(value) in (bool, int, float, complex, str, bytes):
            data = value if isinstance(value, bytes) else ascii(value).encode()
            self.hash.update(f"{type(value).__name__}{len(data)}:".encode() + data)
            return
        if id(value) in self._seen:
            self.feed(f"again {self._seen[id(value)][0]}")
            return
        if type(value) not in (tuple, frozenset):  # Python shares equal ones as it likes
            self._seen[id(value)] = (len(self._seen), value)
        self.feed(f"({type(value).__qualname__}")
        for part in self._parts(value):
            self.feed(part)
        self.feed(")")

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return value
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if isinstance(value, ModuleType):
            return _members(value) if value.__name__ in self._copied else [value.__name__]
        if isinstance(value, type | FunctionType) and not self.is_copied(value):
            return [value.__module__, value.__qualname__]
        if isinstance(value, type):
            return [value.__name__, value.__bases__, *_members(value)]
        if isinstance(value, FunctionType):
            names = sorted(set(_global_names(value.__code__)) & value.__globals__.keys())
            used = [(name, value.__globals__[name]) for name in names]
            defaults = value.__defaults__, value.__kwdefaults__
            return [value.__code__, *defaults, value.__closure__, vars(value), used]
        if isinstance(value, CodeType):
            words = value.co_names, value.co_varnames
            return [value.co_code, value.co_consts, *words, value.co_exceptiontable]
        if isinstance(value, CellType):
            try:
                return [value.cell_contents]
            except ValueError:  # it is empty
                return []
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if type(value) is np.ndarray:
            data = value.tolist() if value.dtype.hasobject else value.tobytes()
            return [str(value.dtype), value.shape, data]
        if not self._objects:
            return [type(value)]
        if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
            dense = value.detach().cpu().to_dense()
            return [str(value.dtype), (dense.double() if dense.is_floating_point() else dense).numpy()]
        return _reduced(value)


def _members(owner: Any) -> list[tuple[str, Any]]:
    return [(name, value) for name, value in sorted(vars(owner).items()) if name not in _BOOKKEEPING]


def _global_names(code: CodeType) -> Iterator[str]:
    steps = dis.get_instructions(code)
    yield from (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _global_names(inner)


def _reduced(value: Any) -> list[Any]:
    """What a pickle would hold."""
    special = cloudpickle.Pickler.dispatch_table.get(type(value))
    parts = special(value) if special else value.__reduce_ex__(4)
    if isinstance(parts, str):
        return [parts, getattr(value, "__wrapped__", None)]
    if type(value) is functools.partial:  # looking at its `__dict__` turns that from None to {}
        parts = *parts[:2], (*parts[2][:3], parts[2][3] or None)
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
