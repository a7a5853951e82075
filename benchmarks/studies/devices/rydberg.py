"""Calibration of the Rydberg device, and the cost of dropping its coherences."""

import numpy as np

from selfcal_gym.rydberg import DenseRoute

from ...tables import Table
from ..loops import RYDBERG, median, over_seeds

_SEEDS = range(5)
_EPOCH = 4000  # shots: two probes


def study() -> list[Table]:
    rows = [*_convergence(), _large_drift(), _coherences()]
    return [Table("Rydberg412-v0: medians over 5 seeds", ["quantity", "value"], rows)]


def _convergence() -> list[list[str]]:
    rows = []
    for name, average in (("last", False), ("averaged", True)):
        settings = {"average": average}
        results = over_seeds(RYDBERG, "spsa", _SEEDS, preset="paper", settings=settings, budget=2000 * _EPOCH)
        epochs = np.array(results[0].curve["shots"]) / _EPOCH
        excess = np.median([np.array(r.curve["rate"]) - r.scores["oracle_rate"] for r in results], axis=0)
        grid = np.log(np.geomspace(10, 2000, 20))
        slope = np.polyfit(grid, np.interp(grid, np.log(epochs[1:]), np.log(excess[1:])), 1)[0]
        closed = median(results, "gap_closed")
        rows.append([f"spsa, {name} iterate: step drift closed in 2000 epochs", f"{closed:.1%}"])
        rows.append([f"spsa, {name} iterate: exponent of the excess, epochs 10 to 2000", f"{-slope:.2f}"])
    return rows


def _large_drift() -> list[str]:
    env = {"drift": {"name": "step", "amplitude": 0.9}, "control_scale": 0.2}
    results = over_seeds(RYDBERG, "pagd", _SEEDS, env, settings={"beta": 4}, budget=4_000_000)
    before = median(results, "fixed_rate")
    after = median(results, "final_rate")
    return ["pagd, beta 4, 4e6 shots: rate after errors of 0.09 to 0.18", f"{before:.3f} to {after:.3f}"]


def _coherences() -> list[str]:
    changes = []
    for seed in _SEEDS:
        rng = np.random.default_rng(seed)
        errors = 0.035 * rng.choice([-1, 1], (8, 4)) * rng.uniform(0.5, 1, (8, 4))
        dropped, kept = (DenseRoute(errors, coherences=keep).rates(20).mean() for keep in (False, True))
        changes.append(abs(dropped / kept - 1))
    return ["dropping coherences: change in the mean rate at the default drift", f"{np.median(changes):.1%}"]
