"""Learning curves as a Matplotlib figure."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from matplotlib.figure import Figure

from selfcal_gym import validation

from ...results import shipped
from ...suites.task_filter import matching
from ..ranking import Results
from . import figures, trends

MAX_PANELS = 45


class Ranked(Protocol):
    results: Results


def learning_curves(
    results: Ranked | str | os.PathLike[str],
    agents: str | Sequence[str] | None = None,
    tasks: str | Sequence[str] | None = None,
) -> Figure:
    """How far each agent's control is above the oracle's rate: the median over seeds, with their quartiles.

    Args:
        results: the leaderboard from `rank`, a folder or a pack of one suite's results, or a built-in suite.
            The shipped results on the same tasks and seeds come with them.
        agents: the names of those to draw; by default all.
        tasks: words or globs, as for `rank`; by default all. At most 45 fit.

    Returns:
        A figure with a panel for each task.

    >>> len(learning_curves("quick", ["model-based", "fixed"], tasks="d=3").axes)
    2
    """
    found = _read(Path(results)) if isinstance(results, str | os.PathLike) else results.results
    chosen = found.runs if tasks is None else matching(tasks, list(found.runs))
    panels = [task for task in found.runs if task in chosen]
    if len(panels) > MAX_PANELS:
        raise ValueError(f"{len(panels)} tasks are over the limit of {MAX_PANELS}; choose some with tasks")

    with_runs = [agent for agent in found.agents if any(agent in found.runs[task] for task in panels)]
    names = [agents] if isinstance(agents, str) else agents or with_runs
    for name in names:
        validation.choice("agent", name, with_runs)
    return figures.draw_with_titles(*(trends.of_task(found, names, task) for task in panels))


def _read(source: Path) -> Results:
    records = shipped.gather([source], warnings.warn)
    suites = sorted({f"{record.task.suite} version {record.task.version}" for record in records})
    if len(suites) > 1:
        raise ValueError(f"{source} holds results of {' and '.join(suites)}; keep each in its own folder")
    return Results(shipped.with_reference(records))
