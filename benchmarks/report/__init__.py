"""Ranking, tables, plots and the page."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    """The names of `document`, on first use: Matplotlib is slow to import, and tables do not need it."""
    if name not in ("Section", "sections", "with_reference", "write"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.output.document"), name)
