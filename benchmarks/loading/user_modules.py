"""Import the module that a user names, as it is on disk now.

Python alone would give another module of the same name, or the one that it imported before an edit.
"""

import contextlib
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from .user_files import is_inside, is_own


@dataclass
class _Imports:
    """What `import_module` has brought into this process."""

    folder: str = ""
    put_on_path: bool = False
    files: dict[str, str] = field(default_factory=dict)  # by the name of their module
    edit_times: list[int | None] = field(default_factory=list)  # of those files, when they were imported


_imports = _Imports()


def import_module(name: str) -> ModuleType:
    """Import `file.py`, or a module from the working folder or else from the installed ones."""
    file = Path(name).resolve(strict=True) if name.endswith(".py") else None
    folder = os.getcwd() if file is None else str(file.parent)
    top, dot, rest = name.partition(".") if file is None else (file.stem, "", "")
    _enter(folder)
    if file is None and (near := PathFinder.find_spec(top, [folder])) and near.origin:
        file = Path(near.origin)
    script = getattr(sys.modules["__main__"], "__file__", None)
    if file is not None and script and not rest and file.resolve() == Path(script).resolve():
        return sys.modules["__main__"]  # to import it would run it again
    with _importing_from(folder):
        if file is not None and not _is_found_as(top, file):
            top = _under_another_name(file)
        return importlib.import_module(top + dot + rest)


def forget() -> None:
    """Make the next import run the user's modules again, and so load their weights and data again."""
    for name in _imports.files:
        sys.modules.pop(name, None)
    _imports.files.clear()
    _imports.edit_times.clear()


def _enter(folder: str) -> None:
    if folder != _imports.folder or _edit_times() != _imports.edit_times:
        forget()
        if _imports.put_on_path and _imports.folder in sys.path:
            sys.path.remove(_imports.folder)
        _imports.folder = folder
        _imports.put_on_path = False
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that a `random.py` there breaks no library
        _imports.put_on_path = True
    importlib.invalidate_caches()


@contextlib.contextmanager
def _importing_from(folder: str) -> Iterator[None]:
    """Prefer `folder` to the user's other folders, and note the modules that come from it."""
    known = set(sys.modules)
    others = [entry for entry in sys.path if entry != folder and is_own(entry or ".")]
    last = [entry for entry in sys.path if entry not in others] + others
    path = sys.path.copy()
    sys.path[:] = last
    # Cached bytecode would miss an edit of the same length within the same second.
    caching = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = caching
        sys.path[:] = path + [entry for entry in sys.path if entry not in path]
        for name in sys.modules.keys() - known:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
            # Modules from elsewhere may be libraries in development, which need not survive a second import.
            if isinstance(file, str) and is_own(file) and is_inside(file, folder):
                _imports.files[name] = file
        _imports.edit_times = _edit_times()


def _edit_times() -> list[int | None]:
    return [os.stat(file).st_mtime_ns if os.path.exists(file) else None for file in _imports.files.values()]


def _is_found_as(name: str, file: Path) -> bool:
    try:
        spec = None if "." in name else importlib.util.find_spec(name)
    except ValueError:
        return False
    return spec is not None and spec.origin is not None and Path(spec.origin).resolve() == file.resolve()


def _under_another_name(file: Path) -> str:
    name = "_selfcal" + re.sub(r"\W", "_", str(file))
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return name
