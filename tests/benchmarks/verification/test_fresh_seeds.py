"""A score that only the suite's own seeds can give does not pass `verify`."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

from selfcal_benchmarks.verification.fresh_seeds import RUNS, misfit

CHEAT = """
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.scoring.runner import agent_seed


class Rebuilder:
    shots = 10_000

    def __init__(self, problem, seed):
        twin = make_device("SurfaceCalib-v0", {"device_seed": None})
        twin.reset(next(own for own in range(9) if agent_seed(own) == seed))
        self.control = twin.setpoint * 0.97

    def ask(self): return self.control[None]
    def tell(self, rates): pass
    def recommend(self): return self.control
"""


def test_an_agent_that_rebuilds_the_drift_fails_and_an_honest_one_passes(selfcal, write_suite):
    Path("cheat.py").write_text(CHEAT)
    for agent, code in (("cheat:Rebuilder", 1), ("model-based", 0)):
        selfcal("bench", write_suite(f'["{agent}"]'), "--out", f"runs{code}", "--workers", 1)
        shown = selfcal("verify", f"runs{code}", "--agents", agent, "--sample", 1, code=code).stdout
        assert ("no better than" in " ".join(shown.split())) == bool(code)


@pytest.mark.parametrize("spread", [0.05, 0.2, 0.5])
def test_honest_scores_seldom_fail_and_much_better_ones_do(spread):
    scores = 0.2 * np.random.default_rng(0).lognormal(0, spread, (5000, 3 + RUNS))
    assert np.mean([bool(misfit(row[:3], row[3:])) for row in scores]) < 0.002
    assert all(misfit(row[:3] / 100, row[3:]) for row in scores)


def test_a_cheat_gains_nothing_by_failing_scattering_or_cheating_on_one_seed():
    assert misfit([0.1] * 3, itertools.repeat(math.inf))
    assert misfit([0.05] * 3, itertools.cycle([0.2, 50, 100]))
    assert misfit([0.001, 0.2, 0.2], itertools.repeat(0.2))


def test_it_stops_at_the_first_score_that_fits():
    fresh = iter([0.5, 0.21, 0.3])
    assert not misfit([0.2], fresh) and next(fresh) == 0.3
