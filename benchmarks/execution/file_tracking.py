"""Watch which of the user's files an agent reads in a worker: its modules, its weights, its settings."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..loading.registry import entry_points
from ..loading.user_files import file_hash, is_own
from ..results.jobs import Job

_WRITING = os.O_WRONLY | os.O_RDWR


class Reads:
    """Calls `tell` with `{"read": [path, hash]}` or `{"wrote": path}` as it happens, since a run may hang.

    A file that the agent writes is its log or its scratch space, and no input.
    """

    def __init__(self, tell: Callable[[dict[str, Any]], None], folder: str) -> None:
        self._tell, self._folder = tell, folder
        self._seen: dict[str, object] = {}
        self._written: set[str] = set()
        self.ignored: set[str] = set()
        sys.addaudithook(self._audit)

    @contextlib.contextmanager
    def during(self, job: Job) -> Iterator[None]:
        """Also count the files that its settings name, and the modules of an agent that is installed."""
        self.ignored.update(job.files.values())
        named = [os.path.join(job.folder, v) for v in job.agent["settings"].values() if isinstance(v, str)]
        self.note(filter(os.path.isfile, named))
        yield
        source, point = job.agent["source"], entry_points().get(job.agent["source"])
        package = (point.module if point else source.rpartition(":")[0]).partition(".")[0]
        if package not in sys.stdlib_module_names and ".py:" not in source:
            modules = [each for name, each in list(sys.modules.items()) if name.partition(".")[0] == package]
            self.note(file for module in modules if (file := getattr(module, "__file__", None)))
        self.drop_deleted()

    def drop_deleted(self) -> None:
        """A file that was read and then removed was scratch too, though another process wrote it."""
        for path, state in list(self._seen.items()):
            if state is not None and not os.path.exists(path):
                del self._seen[path]
                self._tell({"wrote": self._name(path)})

    def note(self, paths: Iterable[str]) -> None:
        """Count these files as read, wherever they are."""
        for path in map(os.path.abspath, paths):
            try:
                status = os.stat(path)
                state: object = (status.st_mtime_ns, status.st_size)
            except (OSError, ValueError):
                state = None  # its absence may be why the run fails
            if path not in self._written and self._seen.get(path, ()) != state and not os.path.isdir(path):
                self._seen[path] = state  # first, since hashing opens it again
                self._tell({"read": [self._name(path), file_hash(path)]})

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            path, writing = arguments[0], arguments[2] & _WRITING
        elif event == "import":  # it names the file of a compiled module
            path, writing = arguments[1], False
        elif event == "os.rename":
            path, writing = arguments[1], True
        else:
            return
        if not isinstance(path, str | bytes | os.PathLike):
            return
        if (name := os.fsdecode(path)).startswith("<") and name.endswith(">"):
            return  # Python looks for the source of text that it could not parse
        path = os.path.abspath(name)
        if path in self.ignored or "\0" in path or "__pycache__" in path or "-info" + os.sep in path:
            return
        if not is_own(path):
            return
        if not writing:
            self.note([path])
        elif path not in self._written:
            self._written.add(path)
            if path in self._seen:
                self._tell({"wrote": self._name(path)})

    def _name(self, path: str) -> str:
        """Relative where it can be, so that a project can move with its results."""
        return os.path.relpath(path, self._folder) if path.startswith(self._folder + os.sep) else path
