"""Tell a user's files from those of Python, the installed packages and this project."""

import importlib.util
import os
import site
import sys
import sysconfig
import traceback

PROJECT = ("selfcal_gym", "selfcal_agents", "selfcal_benchmarks")

_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")


def is_own(path: str | None) -> bool:
    """Whether the user may have written this file or folder."""
    if not path or path.startswith("<frozen") or path in ("built-in", "frozen"):
        return False
    real = os.path.realpath(path) + os.sep
    return real.startswith("/dev/shm/") or not real.startswith(_LIBRARIES)


def is_inside(path: str, folder: str) -> bool:
    return (os.path.realpath(path) + os.sep).startswith(os.path.join(os.path.realpath(folder), ""))


def own_traceback(error: BaseException, libraries: bool = False) -> str | None:
    """The traceback of an error and its causes, with the user's frames alone; `None` if it has none.

    `libraries` keeps all frames but the harness's, for an agent that is installed as a package.
    """

    harness = [*_folders("selfcal_gym"), *_folders("selfcal_benchmarks")]

    def keep(path: str) -> bool:
        if libraries:
            return not (path.startswith("<frozen") or any(is_inside(path, folder) for folder in harness))
        return is_own(path) and not path.startswith("<string>")

    chain = [traceback.TracebackException.from_exception(error)]
    while cause := chain[-1].__cause__ or (None if chain[-1].__suppress_context__ else chain[-1].__context__):
        chain.append(cause)
    for link in chain:
        link.stack[:] = [frame for frame in link.stack if keep(frame.filename)]
    first = next((link for link in chain if link.stack), None)
    return None if first is None else "".join(first.format()).rstrip()[-8000:]


def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM]
    # Another environment's packages may be on the path too.
    folders += [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    folders.append(os.path.join(os.path.dirname(folders[0]), "python{}{}.zip".format(*sys.version_info)))
    folders += [folder for package in PROJECT for folder in _folders(package)]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


def _folders(package: str) -> list[str]:
    spec = importlib.util.find_spec(package)
    return list(spec.submodule_search_locations or []) if spec else []


_LIBRARIES = _libraries()
