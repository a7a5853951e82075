"""The `selfcal` command. Subcommands import what is slow only when they run."""

import functools
import warnings
from collections.abc import Callable
from typing import Annotated

import typer
from typer import Option

import selfcal_gym

from ..loading.user_files import own_traceback
from . import demo, diagnose, leaderboard, research, single, stream, verify
from .terminal import warn

app = typer.Typer(
    help="Calibrate a drifting quantum processor from its detector events, and compare controllers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"selfcal-gym {selfcal_gym.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """The options of the command itself."""


def _without_traceback(command: Callable[..., None]) -> Callable[..., None]:
    """A user's mistake ends in one message, after the frames of their own code if it raised."""

    @functools.wraps(command)
    def guarded(**arguments: object) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: warn(f"warning: {message}")
                command(**arguments)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            if frames := own_traceback(error):
                warn(frames)
            warn(f"error: {error}")
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            warn("stopped; finished runs of a bench are stored, and the same command resumes it")
            raise typer.Exit(130) from None

    return guarded


_COMMANDS: list[Callable[..., None]] = [demo.demo, single.run, stream.stream, single.list_all]
_COMMANDS += [leaderboard.bench, leaderboard.report, leaderboard.pack, verify.verify, leaderboard.tune]
_COMMANDS += [research.train, diagnose.diagnose, research.landscape, research.pulse, research.study]
for _command in _COMMANDS:
    app.command(_command.__name__.removesuffix("_all"))(_without_traceback(_command))


def main() -> None:
    app(prog_name="selfcal")
