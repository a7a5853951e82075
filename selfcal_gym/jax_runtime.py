"""Run JAX in float64 without changing the user's setting, and never hang in a forked process."""

import multiprocessing
import os
import sys
from contextlib import AbstractContextManager
from pathlib import Path

__all__ = ["float64", "usable"]


def usable() -> bool:
    """False in a process forked after JAX started: JAX's threads are gone, and a call would hang."""
    return not _inherited


def float64() -> AbstractContextManager[object]:
    """A context in which JAX computes in float64. Raises `RuntimeError` where JAX would hang."""
    if _inherited:
        raise RuntimeError(
            "JAX cannot run in a process that was forked after JAX started. Start processes with 'spawn' or "
            "'forkserver' instead, such as multiprocessing.get_context('spawn')."
        )
    import jax

    return jax.enable_x64(True)


def _started() -> bool:
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _born_by_fork() -> bool:
    """For a fork that came before this module was imported."""
    if multiprocessing.parent_process() and multiprocessing.get_start_method(allow_none=True) == "fork":
        return True
    try:
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
    except OSError:
        return False
    return bool(flags & 0x40)  # Linux's PF_FORKNOEXEC


def _after_fork() -> None:
    global _inherited
    _inherited = _started()


_inherited = _started() and _born_by_fork()
_inherited &= multiprocessing.get_start_method(allow_none=True) != "forkserver"
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
