"""Reading options and showing results, for all subcommands."""

import ast
import contextlib
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from typer import Argument, Option

from selfcal_gym.files import write_whole

from ..report.charts.kinds import LineChart
from ..tables import Table, show

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EnvId = Annotated[str, Argument(help="An env id; see `selfcal list`.")]
EnvOptions = Annotated[list[str] | None, Option("--env", metavar="K=V", help="An env argument; repeatable.")]


def pairs(option: str, items: list[str] | None) -> dict[str, object]:
    """Parse `key=value` options. A value is read as TOML or Python if it can be, and as text otherwise."""
    result: dict[str, object] = {}
    for item in items or []:
        key, equals, text = item.partition("=")
        if not (equals and key):
            raise ValueError(f"{option} takes key=value, got {item!r}")
        result[key] = text
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            result[key] = ast.literal_eval(text)
        with contextlib.suppress(ValueError):
            result[key] = tomllib.loads(f"value = {text}")["value"]
        if text == "null":
            result[key] = None
    return result


def say(*items: Table | str) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 160
    for item in items:
        if isinstance(item, Table):
            console.print(*item.terminal(console.width))
        else:
            console.print(show(item), markup=False, emoji=False, soft_wrap=True)


def warn(message: str) -> None:
    text = "\n".join(map(show, message.split("\n")))
    Console(stderr=True, highlight=False).print(text, markup=False, emoji=False, soft_wrap=True)


@contextlib.contextmanager
def progress_bar(label: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Yields `update(done, total)`. The bar goes to standard error, and appears at the first update."""
    text = TextColumn("{task.description}", markup=False)
    columns = text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4)
    task = bar.add_task(show(label), total=total)

    def update(done: int, total: int | None = None) -> None:
        bar.start()
        bar.update(task, completed=done, total=total)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


def save_figure(figure: "Figure", path: Path) -> None:
    from ..report.charts.formats import as_png

    write_whole(path, as_png(figure))
    say(f"Plot: {path}")


def save_chart(chart: LineChart, path: Path) -> None:
    from ..report.charts.figures import draw_with_titles

    save_figure(draw_with_titles(chart), path)
