"""Import the module that a user names, as it is on disk now.

Python alone would give another module of the same name, or the one that it imported before an edit.
"""

import contextlib
import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from .user_files import file_hash, is_inside, is_own


class _Source(SourceFileLoader):
    """Reads no cached bytecode, which misses an edit of the same length within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        _finder.loaded[fullname] = (self.path, file_hash(self.path))
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder(MetaPathFinder):
    """Finds modules as Python does, but prefers the agent's neighbours to the user's other files."""

    def __init__(self) -> None:
        self.folder = ""
        self.added = False  # whether we put the folder on sys.path
        self.loaded: dict[str, tuple[str, str | None]] = {}  # the file and its hash, by module

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(fullname, path, target)
        if spec is None or not is_own(spec.origin):
            return spec
        if path is None and self.folder:
            near = PathFinder.find_spec(fullname, [self.folder])
            spec = near if near is not None and near.origin else spec
        if type(spec.loader) is SourceFileLoader:
            spec.loader = _Source(fullname, str(spec.origin))
        return spec


_finder = _Finder()


@contextlib.contextmanager
def from_source() -> Iterator[None]:
    """Within this, the user's modules are compiled from their source."""
    if _finder in sys.meta_path:
        yield
        return
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _finder)
    try:
        yield
    finally:
        sys.meta_path.remove(_finder)


def import_module(name: str) -> ModuleType:
    """Import `file.py`, or a module from the working folder or else from the installed ones."""
    file = Path(name).resolve(strict=True) if name.endswith(".py") else None
    _enter(os.getcwd() if file is None else str(file.parent))
    top, dot, rest = name.partition(".") if file is None else (file.stem, "", "")
    if file is None and (near := PathFinder.find_spec(top, [_finder.folder])) and near.origin:
        file = Path(near.origin)
    script = getattr(sys.modules["__main__"], "__file__", None)
    if file is not None and script and not rest and file.resolve() == Path(script).resolve():
        return sys.modules["__main__"]  # to import it would run it again
    with from_source():
        if file is not None and not _is_found_as(top, file):
            top = _under_another_name(file)
        return importlib.import_module(top + dot + rest)


def forget() -> None:
    """Make the next import run the user's modules again."""
    for name, (path, content) in list(_finder.loaded.items()):
        # Others may be libraries in development, which need not survive a second import.
        if is_inside(path, _finder.folder) or file_hash(path) != content:
            sys.modules.pop(name, None)
            del _finder.loaded[name]


def _enter(folder: str) -> None:
    if folder != _finder.folder or any(file_hash(path) != was for path, was in _finder.loaded.values()):
        forget()
        if _finder.added and _finder.folder in sys.path:
            sys.path.remove(_finder.folder)
        _finder.folder, _finder.added = folder, False
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that a `random.py` there breaks no library
        _finder.added = True
    importlib.invalidate_caches()


def _is_found_as(name: str, file: Path) -> bool:
    try:
        spec = None if "." in name else importlib.util.find_spec(name)
    except ValueError:
        return False
    return spec is not None and spec.origin is not None and Path(spec.origin).resolve() == file.resolve()


def _under_another_name(file: Path) -> str:
    name = f"_selfcal_{hashlib.sha256(os.fsencode(file)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, file, loader=_Source(name, str(file)))
        assert spec is not None and spec.loader is not None
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return name
