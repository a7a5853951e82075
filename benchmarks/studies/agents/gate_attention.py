"""Trainings of `gate-attention` beside `gate-rule`, on `shared` and at distances that it never met.

Besides the shipped weights it scores every file `gate-attention-*.json` in the current folder.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from selfcal_gym.tasks import TASKS

from ...loading.registry import Keywords
from ...tables import Score, Table
from ..loops import over_seeds, scores_of

_TASK = TASKS["selfcal/frontier-shared-v0"]
_DISTANCES = (3, 5, 7)
_SEEDS = range(3000, 3015)


def study() -> Iterator[Table]:
    trainings: dict[str, Keywords] = {"gate-attention, as shipped": {}}
    for path in sorted(Path().glob("gate-attention-*.json")):
        trainings[path.stem] = {"weights": str(path)}

    rule = _regrets("gate-rule", preset="hardware")
    regrets = {"gate-rule": rule}
    for name, settings in trainings.items():
        regrets[name] = _regrets("gate-attention", settings=settings)

    trained_at = _DISTANCES.index(5)
    rows = []
    for name, own in regrets.items():
        worst_ratio = (own / rule)[trained_at].max()
        rows.append([name, *map(Score, own.mean(axis=1)), f"{worst_ratio:.2f}"])
    columns = ["agent", *(f"d={d}" for d in _DISTANCES), "over gate-rule on the worst seed, d=5"]
    yield Table(f"Mean regret under the drift of shared, over {len(_SEEDS)} seeds", columns, rows)


def _regrets(agent: str, preset: str | None = None, settings: Keywords | None = None) -> np.ndarray:
    """(distances, seeds)."""
    regrets = []
    for distance in _DISTANCES:
        env = {**_TASK.arguments, "distance": distance}
        runs = over_seeds(
            _TASK.env, agent, _SEEDS, env, preset=preset, settings=settings, budget=_TASK.budget
        )
        regrets.append(scores_of(runs))
    return np.array(regrets)
