"""A suite's logical error rates never cost it its other scores."""

from pathlib import Path

import pytest

from selfcal_benchmarks.execution.preflight import check
from selfcal_benchmarks.results import store
from selfcal_benchmarks.suites.reader import load_suite


def test_scores_outlive_a_worker_that_dies_in_the_decoder(write_suite, write_agent, selfcal):
    crash = "import os, sys\nsys.modules['__main__'].logical_rates = lambda *_, **__: os._exit(1)"
    suite = write_suite([write_agent("crash.py", 0, crash)], seeds=1, extra="logical = 10")
    assert "while it decoded" in selfcal("bench", suite, "--out", "out").stderr
    (record,) = store.load(Path("out"), pytest.fail).values()
    assert record.outcome.scores["regret"] == 1 and not record.outcome.error


def test_a_suite_warns_before_its_runs_of_logical_rates_that_it_cannot_have(write_suite):
    Path("r.toml").write_text('seeds = [0]\nbudget = 1000\nlogical = 9\n[[tasks]]\nenv = "Rydberg412-v0"')
    jobs, said = load_suite("r.toml").jobs(["fixed"]), []
    check(jobs, jobs, said.append)
    assert len(said) == 1 and "circuit that corrects errors" in said[0]
