"""How fast a sinusoidal drift may be before calibrating is worse than doing nothing."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from ...report.charts import plots
from ...report.tables import Table
from .runs import median, results_of


def study() -> Iterator[Table | Figure]:
    results = results_of("frequency")
    by_period = {
        next(iter(runs[results.agents[0]].values()))["task"]["args"]["drift"]["period"]: runs
        for runs in results.runs.values()
    }
    periods = np.array(sorted(by_period, reverse=True))
    regrets = {
        agent: np.array([median(by_period[period][agent], "regret") for period in periods])
        for agent in results.agents
    }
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
