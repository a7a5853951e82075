"""The model-based agent on its worst seeds, where it could do harm, and on small and rough devices."""

from collections.abc import Iterator

import numpy as np

from ...tables import Table
from ..lab.repetition_chip import gap_closed
from ..loops import SURFACE, median, over_seeds, scores_of
from .harm import DEVICE, MANY_SEEDS, rydberg_harm_table, worst_seeds_table
from .one_gate import one_gate

AGENT = "model-based"


def study() -> Iterator[Table]:
    for table in (_steps, _small_chips, _sinusoids, _one_gate):
        yield table()
    yield rydberg_harm_table(AGENT)
    yield worst_seeds_table(AGENT)


def _steps() -> Table:
    rows = []
    for distance in (3, 5):
        results = over_seeds(SURFACE, AGENT, MANY_SEEDS, {**DEVICE, "distance": distance})
        middle, worst = np.quantile(scores_of(results), [0.5, 1])
        closed = scores_of(results, "gap_closed").min()
        rows.append([distance, f"{middle:.3f}", f"{worst:.3f}", f"{worst / middle:.2f}", f"{closed:.1%}"])
    columns = ["d", "median regret", "worst", "ratio", "least gap closed"]
    return Table(f"A step drift, {len(MANY_SEEDS)} seeds", columns, rows)


def _small_chips() -> Table:
    controls = range(1, 6)
    rows = [
        [
            distance,
            *(f"{min(gap_closed(AGENT, distance, n, s) for s in MANY_SEEDS[:5]):.0%}" for n in controls),
        ]
        for distance in (3, 5, 7)
    ]
    columns = ["d", *(f"{n} a gate" for n in controls)]
    return Table(
        "Repetition codes behind the Calibrator: the least gap closed in 1e6 shots, 5 seeds", columns, rows
    )


def _sinusoids() -> Table:
    rows = []
    for amplitude, period in ((0.35, 2_000_000), (0.175, 2_000_000), (0.35, 1_000_000)):
        env = {
            "hardware": "superconducting",
            "drift": {"name": "sinusoid", "amplitude": amplitude, "period": period},
        }
        for error in (1e-3, 3e-3):
            results = over_seeds(SURFACE, AGENT, MANY_SEEDS[:20], {**DEVICE, **env, "base_error": error})
            regrets = median(results), scores_of(results).max()
            rows.append([f"{amplitude:g}", period, f"{error:g}", *(f"{regret:.2f}" for regret in regrets)])
    columns = ["amplitude", "period", "base_error", "median", "worst"]
    return Table("Regret under a sinusoid on the superconducting device, d=3, 20 seeds", columns, rows)


def _one_gate() -> Table:
    rows = []
    for distance in (3, 5):
        own, others, widened = np.median([one_gate(AGENT, distance, s) for s in MANY_SEEDS[:15]], axis=0)
        rows.append([distance, f"{own:.0%}", f"{others:+.0%}", int(widened)])
    columns = ["d", "its excess error removed", "added to all other gates", "gates probed widely"]
    return Table("300,000 shots after one gate jumps by 0.5", columns, rows)
