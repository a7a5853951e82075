"""Agents that live in memory: a notebook's classes, and trained policies."""

import functools
import shlex
import threading
from pathlib import Path

import numpy as np
import pytest

from selfcal_benchmarks import rank
from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.suites.entries import from_object

CELL = """
import dataclasses, functools
import numpy as np

STEP, WEIGHTS, NAMES = 0.1, np.zeros(3), {"a", "b", "c"}

def scale(x, by=2):
    return by * x

@dataclasses.dataclass
class Options:
    gain: float = 1.0

class Base:
    shots = 10_000
    def tell(self, rates): pass
    def ask(self): return self.recommend()[None]

class Mine(Base):
    def __init__(self, problem, seed):
        super().__init__()
        self.size = problem.num_controls + 0 * len(NAMES)
    @functools.cached_property
    def control(self): return np.full(self.size, Options().gain * scale(STEP) + WEIGHTS.sum())
    def recommend(self): return self.control
"""

TRAINS = """
import numpy as np
from strangers import Still

with open("trained.txt", "a") as log:
    log.write("trained ")

def policy(weights):
    return float(weights)

class Factory:
    def __init__(self, weights):
        self.weights = weights
    def __call__(self, problem, seed):
        return Still(problem, seed, policy(self.weights))
    def check_problem(self, problem):
        if problem.num_controls != 205:
            raise ValueError("it was trained on 205 controls")

agent = Factory(np.load("weights.npy"))
"""


def from_cell(text, number=1):
    names = {"__name__": "__main__"}
    exec(compile(text, f"<cell {number}>", "exec"), names)
    return names["Mine"]


def test_a_script_ranks_its_own_class_and_reuses_the_runs(write_suite, python, regret_at):
    script = CELL + f"import selfcal_benchmarks as b\ntable = b.rank({write_suite(seeds=1)!r}, Mine, 'out')\n"
    assert float(python(script + "print(float(table['Mine']['regret']))")) == regret_at(0.2)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert "Leaderboard: mine, version 1" in python("\n\n" + script + "print(table)")
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}


def test_a_script_may_name_itself(write_suite, python, regret_at):
    call = f"b.rank({write_suite(seeds=1)!r}, 'script.py:Mine')[0]['regret']"
    assert float(python(f"{CELL}import selfcal_benchmarks as b\nprint(float({call}))")) == regret_at(0.2)


def test_an_edited_cell_runs_again_and_an_unchanged_one_does_not(write_suite, regret_at):
    suite, files = write_suite(seeds=1), []
    for number, (cell, offset) in enumerate(
        [(CELL, 0.2), ("# note" + CELL, 0.2), (CELL.replace("by=2", "by=3"), 0.3)]
    ):
        assert rank(suite, from_cell(cell, number), "out", workers=1)["Mine"]["regret"] == regret_at(offset)
        files.append(len(list(Path("out").iterdir())))
    assert files == [1, 1, 2]


def test_a_module_that_trains_is_not_imported_by_workers(write_suite, selfcal, regret_at):
    suite, runs = write_suite(seeds=1), []
    for weights, scale in [(0.1, ""), (0.1, ""), (0.2, ""), (0.2, "2 * ")]:
        np.save("weights.npy", weights)
        Path("trains.py").write_text(TRAINS.replace("float(", scale + "float("))
        table = rank(suite, {"mine": "trains.py:agent"}, "out")
        assert table["mine"]["regret"] == regret_at(2 * weights if scale else weights)
        runs.append(len(list(Path("out").iterdir())))
    assert runs == [1, 1, 2, 3] and len(Path("trained.txt").read_text().split()) == 4


def test_a_policy_that_does_not_fit_is_refused_with_the_tasks_that_do(write_suite, selfcal):
    np.save("weights.npy", 0.1)
    Path("trains.py").write_text(TRAINS)
    path = Path(write_suite(seeds=1))
    path.write_text(path.read_text().replace("args = { distance = 3 }", "sweep = { distance = [2, 3] }"))
    command = ["bench", path, "--agents", "trains.py:agent", "--out", "out"]
    message = selfcal(*command, code=2).stderr
    assert "trained on 205 controls" in message and not Path("out").exists()
    assert "1 of the 2 runs" in selfcal(*command, *shlex.split(message.rpartition(" pass ")[2])).stdout


def test_a_shipped_class_is_the_shipped_agent():
    entrant = from_object(registry.load_agent("spsa"))
    assert entrant.source == "spsa" and not entrant.own


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        ([], "at least one"),
        (3, "must be a name, a class, or a factory"),
        ([lambda problem, seed: 0, lambda problem, seed: 1], "name them in a mapping"),
        (functools.partial(max, threading.Lock()), "cannot be pickled"),
    ],
)
def test_bad_agents_are_refused_before_any_work(tmp_path, agents, message):
    with pytest.raises(ValueError, match=message):
        rank("quick", agents, tmp_path / "out")
    assert not (tmp_path / "out").exists()
