"""Honest results from another CPU hold, and rounding is no excuse for others."""

import contextlib
import math
import platform
from pathlib import Path

import numpy as np
import pytest

from selfcal_benchmarks.execution.pool import Pool
from selfcal_benchmarks.results import store
from selfcal_benchmarks.suites.reader import load_suite
from selfcal_benchmarks.verification import fresh_seeds
from selfcal_benchmarks.verification.comparison import judge, on_average


class Amplifier:
    """Runs of 100 shots that rounding parts at `parting(rng)`. Any two regrets then differ by about 4%."""

    def __init__(self, seed, parting=lambda rng: 10):
        self.rng, self.made, self.parting = np.random.default_rng(seed), {}, parting

    def draw(self, key, parts=None):
        parts = self.parting(self.rng) if parts is None else parts
        regret = math.exp(self.rng.normal(0, 0.04 / math.sqrt(2))) if parts <= 100 else 1
        scores = dict.fromkeys(["regret", "deployed_regret", "harm", "final_rate"], regret)
        scores |= {"fixed_rate": 1, "oracle_rate": 0, "shots": 100}
        shots = np.arange(0, 101, 2)
        curve = {"shots": shots.tolist(), "rate": np.where(shots < parts, 1, self.rng.random()).tolist()}
        task = {"name": "", "budget": 100}
        return {"key": key, "task": task, "error": None, "scores": scores, "curve": curve}

    def __call__(self, record, nudged):
        if (run := (record["key"], nudged)) not in self.made:
            self.made[run] = self.draw(None)
        return self.made[run]


def scaled(record, factor, name="regret"):
    return {**record, "scores": {**record["scores"], name: factor * record["scores"][name]}}


@pytest.mark.parametrize(
    ("shade", "count", "state"), [(1, 40, "holds"), (0.9, 40, "differs"), (1, 2, "unchecked")]
)
def test_an_agent_that_amplifies_rounding_is_judged_on_average(shade, count, state):
    states = []
    for agent in map(Amplifier, range(200)):
        own = [scaled(agent.draw(key), shade) for key in range(count)]
        assert judge(own[0], agent).state == "amplified"
        states.append(on_average(own, agent).state)
    assert states.count(state) >= 196


def test_rounding_does_not_excuse_a_difference_that_always_comes_early():
    agent = Amplifier(0, lambda rng: 50)
    own = [agent.draw(key, parts=4) for key in range(20)]
    assert judge(own[0], agent, own).state == "differs"


def test_an_agent_that_parts_seldom_and_at_a_random_time_is_not_failed():
    alone, together = [], []
    for seed in range(200):
        agent = Amplifier(seed, lambda rng: rng.exponential(300))
        own = [agent.draw(key) for key in range(15)]
        alone.append(judge(own[0], agent).state)
        together.append(judge(own[0], agent, own).state)
    assert alone.count("differs") > 10 and "differs" not in together


@pytest.mark.parametrize(
    ("name", "factor", "altered", "state"),
    [
        ("final_rate", 0.35, [0], "holds"),
        ("deployed_regret", 2, [0], "holds"),
        ("final_rate", 0.6, range(40), "differs"),
        ("deployed_regret", 0.6, range(40), "differs"),
        ("regret", 0.2, [0], "differs"),
        ("regret", 0.5, range(10, 40), "differs"),
    ],
)
def test_one_run_may_scatter_widely_and_the_mean_may_not(name, factor, altered, state):
    agent = Amplifier(0)
    own = [scaled(agent.draw(key), factor if key in altered else 1, name) for key in range(40)]
    assert on_average(own, agent, at_least=15).state == state


# Its choices hang on the last digits of its own linear algebra, and not on the rates.
FUSSY = """
import zlib
import numpy as np

class Fussy:
    shots = 10_000

    def __init__(self, problem, seed):
        digits = np.linalg.qr(np.random.default_rng(seed).random((60, 60))).Q.tobytes()
        self.control = np.random.default_rng(zlib.crc32(digits)).normal(0, 0.005, problem.num_controls)

    def ask(self): return self.control[None]
    def tell(self, rates): pass
    def recommend(self): return self.control
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it needs OpenBLAS's routines for x86")
@pytest.mark.parametrize("agent", ["fussy:Fussy", pytest.param("pagd", marks=pytest.mark.long)])
def test_results_that_another_cpus_linear_algebra_made_hold(selfcal, write_suite, monkeypatch, agent):
    monkeypatch.setattr(fresh_seeds, "misfit", lambda claimed, fresh: "")  # its seeds cannot be fixed
    Path("fussy.py").write_text(FUSSY)
    suite = write_suite(f'["{agent}"]', seeds=5) if agent != "pagd" else "quick"
    with contextlib.closing(Pool({"OPENBLAS_CORETYPE": "Sandybridge"})) as pool:
        store.pack([pool.execute(job) for job in load_suite(suite).jobs([agent])], Path("pack.jsonl.gz"))
    shown = selfcal("verify", "pack.jsonl.gz", "--agents", agent, "--seed", 0, code=0).stdout
    assert "amplifies" in shown
