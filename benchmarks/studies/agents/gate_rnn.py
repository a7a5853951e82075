"""Trainings of `gate-rnn` beside untrained rules, among defects, at distances that it never met too.

Besides the shipped weights it scores every file `gate-rnn-*.json` in the current folder.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from selfcal_gym import Agent, Problem

from ...loading import registry
from ...loading.registry import Keywords
from ...suites.reader import load_suite
from ...tables import Score, Table
from ..loops import median, over_seeds

_DISTANCES = (3, 5, 7)
_SEEDS = range(2000, 2005)
_CONFINED = {"shots": 1000, "gain": 0.25, "radius": 0.035}  # the best of nine trials on the tuning seeds


class Confined:
    """`gate-rule` with every control held at 0 but the idle frequencies, as `gate-rnn` holds them."""

    def __init__(self, problem: Problem, seed: int, **settings: object) -> None:
        self._rule = registry.load_agent("gate-rule")(problem, seed, **settings)
        self._free = np.array([name.endswith(".idle") for name in problem.control_names or ()])
        self.shots = self._rule.shots
        self.tell = self._rule.tell

    def ask(self) -> np.ndarray:
        return self._rule.ask() * self._free

    def recommend(self) -> np.ndarray:
        return self._rule.recommend() * self._free


class _Entry(NamedTuple):
    agent: str | Callable[..., Agent]
    preset: str | None = None
    settings: Keywords | None = None


def study() -> Iterator[Table]:
    entries = {
        "gate-rule": _Entry("gate-rule", "defects"),
        "gate-rule, on idle frequencies alone": _Entry(Confined, settings=_CONFINED),
        "gate-rnn, as shipped": _Entry("gate-rnn"),
    }
    for path in sorted(Path().glob("gate-rnn-*.json")):
        entries[path.stem] = _Entry("gate-rnn", settings={"weights": str(path)})
    entries["gate-map"] = _Entry("gate-map", "defects")
    rows = [[name, *(_regret(entry, d) for d in _DISTANCES)] for name, entry in entries.items()]
    columns = ["agent", *(f"d={distance}" for distance in _DISTANCES)]
    yield Table(f"Median regret among defects, over {len(_SEEDS)} seeds", columns, rows)


def _regret(entry: _Entry, distance: int) -> Score:
    task = load_suite("frontier").only("defects d=3").tasks[0].spec
    env = {**task.args, "distance": distance}
    results = over_seeds(
        task.env, entry.agent, _SEEDS, env, preset=entry.preset, settings=entry.settings, budget=task.budget
    )
    return Score(median(results))
