"""Send an agent or an env to a worker, with the user's code in it and not a name to import."""

import base64
import contextlib
import functools
import io
import os
import pickle
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import cloudpickle

from .user_files import is_inside, is_own

MAX_BYTES = 2**28


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: object) -> object:
        if isinstance(obj, functools.cached_property):  # it holds a lock in Python 3.11
            return functools.cached_property, (obj.func,), {"attrname": obj.attrname}
        return super().reducer_override(obj)


def wrap(agent: object, folder: str, name: str = "the agent") -> str:
    """The agent as text for `unwrap`.

    The user's modules in `folder`, the working folder and the script's go along, so that one that trains
    when it is imported does not train again in each worker.
    """
    folders = [folder, os.getcwd(), sys.path[0] or "."]
    near = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and vars(module).get("__name__") == name
        and isinstance(file := vars(module).get("__file__"), str)
        and "site-packages" not in file  # most modules, and quick to tell
        and is_own(file)
        and any(is_inside(file, place) for place in folders)
    ]
    for modules in (near, []):  # what cannot be copied may still be imported
        data = io.BytesIO()
        try:
            with _by_value(modules):
                _Pickler(data).dump(agent)
            break
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
    else:
        advice = "create that part in its constructor"
        raise ValueError(f"{name} cannot be pickled for the workers ({cause}); {advice}")
    if data.tell() > MAX_BYTES:
        advice = "load its weights from a file in its constructor"
        raise ValueError(f"{name} is over 256 MB when pickled; {advice}")
    return base64.b64encode(data.getvalue()).decode()


def unwrap(text: str, name: str = "the agent") -> Any:
    try:
        return pickle.loads(base64.b64decode(text))
    except Exception as error:
        raise ValueError(f"cannot unpickle {name!r}: {type(error).__name__}: {error}") from error


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
