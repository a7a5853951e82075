"""Second import paths for modules, so that a released path works wherever its module lives."""

import importlib
import sys
import tomllib
from collections.abc import Callable, Container, Mapping
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

# The one table, for all three packages: `_MOVED[package][old name]` is the module's present name.
_MOVED: dict[str, dict[str, str]] = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def alias_modules(
    package: str, homes: Mapping[str, str] | None = None, lazy: Container[str] = ()
) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`, which imports on first use its moved modules and those in `lazy`.

    `homes` adds to the table: `package.name` then imports `package.home`.
    """
    _MOVED.setdefault(package, {}).update({name: f"{package}.{home}" for name, home in (homes or {}).items()})

    def attribute(name: str) -> ModuleType:
        if name not in _MOVED[package] and name not in lazy:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return attribute


def _home(module: str) -> str:
    package, _, name = module.rpartition(".")
    return _MOVED.get(package, {}).get(name, "")


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if _home(fullname) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_home(module.__name__))


sys.meta_path.append(_Aliases())
