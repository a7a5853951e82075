"""Who wins where: heat maps of regret by device and by drift, and of harm."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ..ranking import bootstrap, task_names
from ..ranking.grouping import Cell, Results
from .kinds import BEST, TIED, HeatMap

MAX_COLUMNS = 30

_FULL_HARM = 1.25  # gets the darkest shade


def by_device(results: Results, agents: Sequence[str]) -> HeatMap | None:
    names = {task: task_names.device(results.task(task)) for task in results.runs}
    return _regret(results, agents, "device", names)


def by_drift(results: Results, agents: Sequence[str]) -> HeatMap | None:
    kinds = {task: task_names.drift(results.task(task)) for task, _ in results.cells()}
    whole = {task: task_names.drift_in_full(results.task(task)) for task in kinds}
    variants = Counter(kind for kind, _ in set(zip(kinds.values(), whole.values(), strict=True)))
    names = {task: whole[task] if variants[kind] > 1 else kind for task, kind in kinds.items()}
    return _regret(results, agents, "drift", names)


def harm(results: Results, agents: Sequence[str]) -> HeatMap | None:
    tasks = results.harm_tasks()
    if not 0 < len(tasks) <= MAX_COLUMNS:
        return None
    values = np.array([[results.median(task, agent, "harm") for task in tasks] for agent in agents])
    short = [f"{task_names.device(spec)}, {task_names.drift(spec)}" for spec in map(results.task, tasks)]
    caption = (
        "On these tasks there is nothing to win, as with no drift or one too fast to follow, so probing can "
        "only hurt. A cell is the mean detector rate over that of doing nothing, as the median over seeds: "
        "1 is no harm, and darker is worse."
    )
    shades = np.nan_to_num((values - 1) / (_FULL_HARM - 1)).clip(0, 1)
    columns = short if len(set(short)) == len(short) else tasks
    labels = [*map(results.label, agents)]
    marks = np.full(values.shape, "")
    return HeatMap("Harm on each task", caption, labels, columns, values, shades, marks, "#e0813a")


def _regret(results: Results, agents: Sequence[str], kind: str, names: dict[str, str]) -> HeatMap | None:
    """With a column for the tasks that share each name."""
    groups = defaultdict(list)
    for cell in results.cells():
        groups[names[cell[0]]].append(cell)
    if not 1 < len(groups) <= MAX_COLUMNS:
        return None
    columns = [_column(results, agents, cells) for cells in groups.values()]
    values, marks = (np.transpose(part) for part in zip(*columns, strict=True))
    labels = [*map(results.label, agents)]
    wins = []
    has_tie = (marks != "").sum(axis=0) > 1
    for agent, won in zip(labels, marks == BEST, strict=True):
        if won.any():
            ties = (won & has_tie).sum()
            wins.append(f"{agent} wins on {won.sum()}" + (f" ({ties} in a tie)" if ties else ""))
    caption = (
        f"The interquartile mean of regret; darker is better. {BEST} wins, and {TIED} ties with the winner. "
        f"Of {len(groups)} {kind}s, {', '.join(wins) or 'nobody wins any'}."
    )
    shades = np.nan_to_num(-np.log10(values.clip(0.1, 1)))
    title = f"Regret by {kind}"
    return HeatMap(title, caption, labels, list(groups), values, shades, marks, "#5b9fd6")


def _column(results: Results, agents: Sequence[str], cells: Sequence[Cell]) -> tuple[np.ndarray, np.ndarray]:
    """Each agent's figure and mark. One that lacks a run, or has failed one, has no figure to compare."""
    regret = results.scores(agents, cells)
    whole = np.isfinite(regret).all(axis=1)
    lacking = np.where(np.isinf(regret).any(axis=1), math.inf, math.nan)
    values = np.where(whole, bootstrap.middles(results, agents, cells), lacking)
    if not whole.any():
        return values, np.full(len(values), "")
    resampled = bootstrap.widest(*bootstrap.resample(results, agents, cells))
    best = int(np.where(whole, values, math.inf).argmin())
    tied = bootstrap.ties(values, resampled, best) & whole
    return values, np.select([values == values[best], tied], [BEST, TIED], "")
