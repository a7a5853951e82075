"""A score that only the suite's own seeds can give does not pass `verify`, and another CPU's does."""

import itertools
import math
import platform
from pathlib import Path

import numpy as np
import pytest

from selfcal_benchmarks.verification.fresh_seeds import MOST_SEEDS, against_fresh, log_score

CHEAT = """
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.scoring.runner import agent_seed


class Rebuilder:
    shots = 10_000

    def __init__(self, problem, seed):
        twin = make_device("SurfaceCalib-v0", {"device_seed": None})
        twin.reset(next((own for own in range(9) if agent_seed(own) == seed), FALLBACK))
        self.control = twin.setpoint * 0.97

    def ask(self): return self.control[None]
    def tell(self, rates): pass
    def recommend(self): return self.control
"""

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


@pytest.mark.parametrize("fallback", ["0", "-1"], ids=["guessing", "failing"])
def test_an_agent_that_rebuilds_the_drift_fails(selfcal, write_suite, fallback):
    Path("cheat.py").write_text(CHEAT.replace("FALLBACK", fallback))
    selfcal("bench", write_suite('["cheat:Rebuilder"]'), "--out", "runs", "--workers", 1)
    shown = selfcal("verify", "runs", "--agents", "cheat:Rebuilder", "--sample", 1, code=1).stdout
    assert "it repeats; its scores are" in " ".join(shown.split())


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it needs OpenBLAS's routines for x86")
def test_results_that_another_cpus_linear_algebra_made_hold(selfcal, write_suite, monkeypatch):
    Path("fussy.py").write_text(FUSSY)
    path = Path(write_suite('["fussy:Fussy", "model-based"]', seeds=3))
    path.write_text(path.read_text().replace("distance = 3", "distance = 3, pairs = true"))
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Haswell")
    selfcal("bench", path, "--out", "runs", "--workers", 1)
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    shown = selfcal("verify", "runs", "--agents", "fussy:Fussy", "--sample", 2, code=0).stdout
    assert "in the rerun" in " ".join(shown.split()) or "is not the rerun's" in " ".join(shown.split())


def passes(claimed, fresh):
    return against_fresh(log_score(claimed), len(claimed), (log_score([score]) for score in fresh)).passed


@pytest.mark.parametrize(("spread", "caught"), [(0.02, 0.9), (0.2, 0.35), (0.5, 0.1)])
def test_honest_scores_seldom_fail_and_better_ones_do(spread, caught):
    scores = 0.2 * np.random.default_rng(0).lognormal(0, spread, (2000, 3 + MOST_SEEDS))
    assert np.mean([passes(row[:3], row[3:]) for row in scores]) > 0.995
    assert np.mean([passes(caught * row[:3], row[3:]) for row in scores[:200]]) < 0.05


def test_a_cheat_gains_nothing_by_failing_scattering_or_cheating_on_one_seed():
    assert not passes([0.1] * 3, itertools.repeat(math.inf))
    assert not passes([0.05] * 3, itertools.cycle([0.2, 50, 100]))
    assert not passes([0.001, 0.2, 0.2], itertools.cycle([0.15, 0.2, 0.25]))


def test_it_stops_as_soon_as_the_scores_agree():
    fresh = iter([0.3, 0.21, 0.18, 0.4])
    assert passes([0.2], fresh) and next(fresh) == 0.4
