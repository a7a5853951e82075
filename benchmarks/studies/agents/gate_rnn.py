"""Trainings of `gate-rnn` beside untrained rules, among defects, at distances that it never met too.

Besides the shipped weights it scores every file `gate-rnn-*.json` in the current folder.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from selfcal_gym import Problem

from ...loading import registry
from ...report.tables import Score, Table
from ...scoring.runner import run
from ...suites.reader import load_suite

_DISTANCES, _SEEDS = (3, 5, 7), range(2000, 2005)
_CONFINED = {"shots": 1000, "gain": 0.25, "radius": 0.035}  # the best of nine trials on the tuning seeds


class Confined:
    """`gate-rule` with every control held at 0 but the idle frequencies, as `gate-rnn` holds them."""

    def __init__(self, problem: Problem, seed: int, **settings: Any) -> None:
        self._rule = registry.load_agent("gate-rule")(problem, seed, **settings)
        self._free = np.array([name.endswith(".idle") for name in problem.control_names or ()])
        self.shots, self.tell = self._rule.shots, self._rule.tell

    def ask(self) -> np.ndarray:
        return self._rule.ask() * self._free

    def recommend(self) -> np.ndarray:
        return self._rule.recommend() * self._free


def study() -> Iterator[Table]:
    entries: dict[str, tuple[Any, dict[str, Any]]] = {
        "gate-rule": ("gate-rule", {"preset": "defects"}),
        "gate-rule, on idle frequencies alone": (Confined, {"settings": _CONFINED}),
        "gate-rnn, as shipped": ("gate-rnn", {}),
    }
    for path in sorted(Path().glob("gate-rnn-*.json")):
        entries[path.stem] = "gate-rnn", {"settings": {"weights": str(path)}}
    entries["gate-map"] = "gate-map", {"preset": "defects"}
    rows = [[name, *(_median(agent, d, how) for d in _DISTANCES)] for name, (agent, how) in entries.items()]
    columns = ["agent", *(f"d={distance}" for distance in _DISTANCES)]
    yield Table(f"Median regret among defects, over {len(_SEEDS)} seeds", columns, rows)


def _median(agent: Any, distance: int, how: dict[str, Any]) -> Score:
    task = load_suite("frontier").only("defects d=3").tasks[0].spec
    env = {**task["args"], "distance": distance}
    runs = (run(task["env"], agent, env=env, budget=task["budget"], seed=seed, **how) for seed in _SEEDS)
    return Score(np.median([result.scores["regret"] for result in runs]))
