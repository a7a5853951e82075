"""Learning curves: the recommended control's rate above the oracle's, over the seeds of one task."""

from collections.abc import Iterable, Sequence

import numpy as np

from ...results.store import Record
from ..ranking.grouping import Results
from .kinds import Axis, Line, Lines, evenly

_POINTS = 48  # as many as a record holds
_FLOOR = 1e-5  # a record's rates have five digits


def of_task(results: Results, agents: Sequence[str], task: str) -> Lines:
    lines = []
    for agent in agents:
        clock, quartiles = band(results.runs[task].get(agent, {}).values())
        kept = evenly(len(clock), _POINTS)
        low, middle, high = quartiles[:, kept].clip(_FLOOR).tolist()
        lines.append(Line(clock[kept].tolist(), middle, low, high))
    x = Axis.linear("shots", results.task(task)["budget"])
    y = Axis.logarithmic("rate above the oracle's", [value for line in lines for value in line.y])
    return Lines(task, "", [*map(results.label, agents)], x, y, lines, steps=True)


def band(records: Iterable[Record]) -> tuple[np.ndarray, np.ndarray]:
    """The clock, and the three quartiles over the runs that did not fail, (3, clock)."""
    records = [record for record in records if not record["error"]]
    if not records:
        return np.empty(0), np.empty((3, 0))
    clock = np.unique(np.concatenate([record["curve"]["shots"] for record in records]))
    return clock, np.quantile([_held_excess(record, clock) for record in records], [0.25, 0.5, 0.75], axis=0)


def _held_excess(record: Record, clock: np.ndarray) -> np.ndarray:
    """A control stays until the next update: a slope toward it would show progress not yet made."""
    curve = record["curve"]
    excess = np.subtract(curve["rate"], curve.get("oracle_rate", record["scores"]["oracle_rate"]))
    return excess[np.searchsorted(curve["shots"], clock, side="right") - 1]
