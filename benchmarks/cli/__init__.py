"""The `selfcal` command. Subcommands import what is slow only when they run."""

import functools
from collections.abc import Callable
from typing import Any

import typer

from . import leaderboard, research, single
from .terminal import warn

app = typer.Typer(
    help="Calibrate a drifting quantum processor from its detector events, and compare controllers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _without_traceback(command: Callable[..., None]) -> Callable[..., None]:
    """A user's mistake ends in one message."""

    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            command(**arguments)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            warn(f"error: {error}")
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            warn("stopped; finished runs of a bench are stored, and the same command resumes it")
            raise typer.Exit(130) from None

    return guarded


_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": single.demo,
    "run": single.run,
    "list": single.list_all,
    "bench": leaderboard.bench,
    "report": leaderboard.report,
    "pack": leaderboard.pack,
    "tune": leaderboard.tune,
    "landscape": research.landscape,
    "pulse": research.pulse,
    "study": research.study,
}
for _name, _command in _COMMANDS.items():
    app.command(_name)(_without_traceback(_command))


def main() -> None:
    app(prog_name="selfcal")
