"""How fast a sinusoidal drift may be before calibrating is worse than doing nothing."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...execution.bench import bench
from ...report.charts.kinds import Axis, LineChart, Series
from ...report.ranking import Results
from ...suites.reader import load_suite
from ...tables import Table


def results_of(name: str) -> Results:
    """Run a study's suite on all cores. Results are kept in `runs/NAME`, so a study resumes."""
    suite = load_suite(str(Path(__file__).with_name(f"{name}.toml")))
    return Results(bench(suite.jobs(), Path("runs", name)))


def study() -> Iterator[Table | LineChart]:
    results = results_of("frequency")
    tasks = {results.task(task).args["drift"]["period"]: task for task in results.runs}
    periods = np.array(sorted(tasks, reverse=True))
    regrets = {a: np.array([results.median(tasks[p], a, "regret") for p in periods]) for a in results.agents}
    agents = sorted(regrets, key=lambda agent: regrets[agent][:3].mean())
    rows = [[agent, *(break_even(periods, regrets[agent], level) for level in (1, 0.5))] for agent in agents]
    yield Table("Shortest period in shots", ["agent", "better than no calibration", "regret under 0.5"], rows)

    title = "Sinusoidal drift on the distance-5 surface code"
    x = Axis("drift frequency (cycles per shot)", log=True)
    y = Axis("regret", low=0, high=2)
    series = [Series((1 / periods).tolist(), regrets[agent].tolist()) for agent in agents]
    yield LineChart(title, "", agents, x, y, series, baselines={"no calibration": 1})


def break_even(periods: np.ndarray, regrets: np.ndarray, level: float) -> str:
    """Where regret first rises past `level` as `periods` fall, interpolated in log period.

    >>> break_even(np.array([1e6, 1e4]), np.array([0.5, 1.5]), 1)
    '100,000'
    """
    above = np.flatnonzero(regrets > level)
    if not len(above):
        return f"under {periods[-1]:,.0f}"
    if above[0] == 0:
        return "none"
    pair = slice(above[0] - 1, above[0] + 1)
    period = np.exp(np.interp(level, regrets[pair], np.log(periods[pair])))
    return f"{float(f'{period:.2g}'):,.0f}"
