"""How fast a sinusoidal drift may be before calibrating is worse than doing nothing."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...execution.bench import bench
from ...report.charts import plots
from ...report.ranking import Results
from ...report.tables import Table
from ...suites.reader import load_suite


def results_of(name: str) -> Results:
    """Run a study's suite on all cores. Results are kept in `runs/NAME`, so a study resumes."""
    suite = load_suite(str(Path(__file__).with_name(f"{name}.toml")))
    return Results(bench(suite.jobs(), Path("runs", name)))


def study() -> Iterator[Table | Figure]:
    results = results_of("frequency")
    tasks = {results.task(task)["args"]["drift"]["period"]: task for task in results.runs}
    periods = np.array(sorted(tasks, reverse=True))
    regrets = {a: np.array([results.median(tasks[p], a, "regret") for p in periods]) for a in results.agents}
    agents = sorted(regrets, key=lambda agent: regrets[agent][:3].mean())
    rows = [[agent, *(break_even(periods, regrets[agent], level) for level in (1, 0.5))] for agent in agents]
    yield Table("Shortest period in shots", ["agent", "better than no calibration", "regret under 0.5"], rows)

    figure, (axes,) = plots.panels(1, 1, (7.5, 4.2))
    for agent, style in plots.styles(agents).items():
        axes.plot(1 / periods, regrets[agent], marker="o", markersize=4, **style)
    axes.axhline(1, color="black", linestyle="--", linewidth=1, label="no calibration")
    axes.set(title="Sinusoidal drift on the distance-5 surface code", ylabel="regret", ylim=(0, 2))
    axes.set(xlabel="drift frequency (cycles per shot)", xscale="log")
    yield plots.legend(figure)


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
