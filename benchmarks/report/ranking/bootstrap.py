"""The interquartile mean, and paired bootstraps of it over seeds, tasks and trainings."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...results.records import TaskSpec
from . import task_names
from .grouping import Cell, Results

RESAMPLES = 2000

_ENTRIES = 2**22  # of the weights that are held at once
_TAIL = RESAMPLES // 40  # 2.5% of them


def iqm(values: np.ndarray) -> float:
    """The mean of the middle half of the values that are not NaN.

    >>> iqm(np.array([0.0, 1.0, 2.0, np.inf, np.nan]))
    1.5
    """
    known = values[~np.isnan(values)]
    return float(_weighted_iqm(known, np.ones(len(known), int))) if len(known) else math.nan


def middles(
    results: Results, agents: Sequence[str], cells: Sequence[Cell], key: str = "regret"
) -> np.ndarray:
    """Each agent's interquartile mean, over the runs of all its trainings."""
    return np.array([iqm(results.samples(agent, cells, key)) for agent in agents])


def resample(results: Results, agents: Sequence[str], cells: Sequence[Cell]) -> np.ndarray:
    """The interquartile means of resampled runs: over seeds, and over tasks too, (2, agents, RESAMPLES).

    Agents that made the same runs get the same resamples, so their differences are paired. `cells` must go
    task by task.
    """
    means = np.full((2, len(agents), RESAMPLES), math.nan)
    made = ~np.isnan(results.scores(agents, cells))
    for runs in np.unique(made, axis=0):
        counts_of_kind = _draw_runs(results, list(itertools.compress(cells, runs)))
        for row in np.flatnonzero((made == runs).all(axis=1)).tolist():
            regrets = results.samples(agents[row], cells)[:, runs]
            for kind, counts in enumerate(counts_of_kind):
                if counts is not None:
                    means[kind, row] = _over_trainings(regrets, counts, agents[row])
    return means


def widest(over_seeds: np.ndarray, over_tasks: np.ndarray) -> np.ndarray:
    """The resamples that decide ties: those over tasks, unless there is only one task."""
    return np.where(np.isnan(over_tasks), over_seeds, over_tasks)


def interval(resampled: np.ndarray) -> np.ndarray:
    """The middle 95% along the last axis, as (..., 2)."""
    return np.sort(resampled)[..., [_TAIL - 1, -_TAIL]]


def difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`first - second`, in which two failures do not differ."""
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0, first - second)


def ties(means: np.ndarray, resampled: np.ndarray, index: int) -> np.ndarray:
    """For each agent, whether the 95% interval of its difference from agent `index` holds 0.

    Without an interval, only equal means tie.
    """
    low, high = interval(difference(resampled, resampled[index])).T
    return ((low <= 0) & (high >= 0)) | (means == means[index])


def _over_trainings(values: np.ndarray, counts: np.ndarray, name: str) -> np.ndarray:
    """From (trainings, runs) and the runs' counts. A training is drawn with all its runs, on every task."""
    # Two methods' trainings are unrelated, so each has draws of its own.
    drawn = _draw(len(values), len(values), np.random.default_rng(list(name.encode(errors="replace")))).T
    blocks = np.array_split(np.arange(RESAMPLES), 1 + RESAMPLES * values.size // _ENTRIES)
    weights = ((drawn[rows, :, None] * counts[rows, None]).reshape(len(rows), -1) for rows in blocks)
    return np.concatenate([_weighted_iqm(values.ravel(), each) for each in weights])


def _draw_runs(results: Results, cells: Sequence[Cell]) -> tuple[np.ndarray | None, np.ndarray | None]:
    """How often each run is drawn, (RESAMPLES, cells): with the tasks held fixed, and with them drawn too.

    One seed or one task would resample to itself and show no spread, so then there is `None`.
    """
    rng = np.random.default_rng(0)
    seeds = Counter(task for task, _ in cells)

    def draw_seeds(task_counts: np.ndarray) -> np.ndarray:
        tasks = zip(task_counts, seeds.values(), strict=True)
        return np.vstack([_draw(count * size, size, rng) for count, size in tasks]).T

    drawn_tasks = _draw_tasks([*map(results.task, seeds)], rng) if len(seeds) > 1 else None
    has_several_seeds = min(seeds.values(), default=0) > 1
    over_seeds = draw_seeds(np.ones((len(seeds), RESAMPLES), int)) if has_several_seeds else None
    over_tasks = None if drawn_tasks is None else draw_seeds(drawn_tasks)
    return over_seeds, over_tasks


def _draw_tasks(tasks: list[TaskSpec], rng: np.random.Generator) -> np.ndarray:
    """How often each task is drawn, (tasks, RESAMPLES).

    Where every device meets every drift, tasks are far from independent: an agent that is weak on one drift
    is so on all devices. Then the devices and the drifts are drawn, and the tasks are all their pairs.
    """
    devices, device = np.unique([task_names.device(task) for task in tasks], return_inverse=True)
    drifts, drift = np.unique([task_names.drift_in_full(task) for task in tasks], return_inverse=True)
    is_grid = len(set(zip(device, drift, strict=True))) == len(tasks) == len(devices) * len(drifts)
    if not is_grid:
        return _draw(len(tasks), len(tasks), rng)
    return _draw(len(devices), len(devices), rng)[device] * _draw(len(drifts), len(drifts), rng)[drift]


def _draw(count: int | np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """How often each of `size` things comes up in `count` draws, (size, RESAMPLES)."""
    return rng.multinomial(count, [1 / size] * size, RESAMPLES).T


def _weighted_iqm(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of the samples that hold each value as often as a row of `counts` says."""
    order = np.argsort(values)
    reached = counts[..., order].cumsum(axis=-1)
    total = reached[..., -1:]
    kept = np.diff(reached.clip(total // 4, total - total // 4), axis=-1, prepend=total // 4)
    return (kept * np.where(kept, values[order], 0)).sum(axis=-1) / kept.sum(axis=-1)
