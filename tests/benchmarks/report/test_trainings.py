"""Several trainings of one method make one row."""

import csv
import functools
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import trim_mean

import selfcal_benchmarks
from selfcal_agents import SPSA
from selfcal_benchmarks.report.output import citation
from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.report.ranking import Results, rank
from selfcal_benchmarks.results import store
from selfcal_benchmarks.suites.entries import listed
from selfcal_benchmarks.suites.reader import load_suite

made_up = runpy.run_path(str(Path(__file__).parents[2] / "data" / "made_up.py"))
records = made_up["records"]


def trainings(name, regrets):
    """From (trainings, tasks, seeds)."""
    return [
        run
        for number, tasks in enumerate(regrets, 1)
        for task, seeds in enumerate(tasks)
        for run in records(name, list(seeds), f"t{task}", source=f"{name}{number}", training=number)
    ]


def test_the_interval_is_that_of_drawing_trainings_and_seeds():
    rng = np.random.default_rng(1)
    regret = (
        1 + rng.normal(0, 0.1, (5, 1, 1)) + rng.normal(0, 0.1, (1, 3, 4)) + rng.normal(0, 0.02, (5, 3, 4))
    )
    drawn = regret[
        rng.integers(5, size=(8000, 5, 1, 1)), np.arange(3)[:, None], rng.integers(4, size=(8000, 1, 3, 4))
    ]
    low, high = np.quantile(trim_mean(drawn.reshape(8000, -1), 0.25, axis=1), [0.025, 0.975])
    ranking = rank(Results(trainings("a", regret)))
    assert ranking.regret == pytest.approx([trim_mean(regret.ravel(), 0.25)])
    assert ranking.interval[0] == pytest.approx([low, high], abs=0.05 * (high - low))


def test_a_lead_that_rests_on_a_lucky_training_is_a_tie():
    steady, spread = (np.multiply.outer(own, np.ones((4, 2))) for own in ([0.5], [0.3, 0.4, 0.7]))
    lucky = Leaderboard(trainings("a", spread[:1]) + trainings("b", steady))
    table = Leaderboard(trainings("a", spread) + trainings("b", steady))
    assert [(row["rank"], row["trainings"]) for row in lucky] == [("1", 1), ("2", 1)]
    assert [(row["rank"], row["trainings"]) for row in table] == [("1=", 3), ("1=", 1)]
    assert table["a"]["95% interval"] == "0.300 to 0.700" and "resample them too" in str(table)
    assert rank(Results(trainings("a", spread) + trainings("b", steady))).beats[0, 1] == pytest.approx(2 / 3)


def test_a_run_that_one_training_lacks_or_fails_counts_against_the_row():
    other = trainings("b", [[[0.9, 0.9]]])
    lacking = Leaderboard(trainings("a", [[[0.1, 0.1]], [[0.1]]]) + other)
    failing = Leaderboard(trainings("a", [[[0.1, 0.1]], [[0.1, None]]]) + other)
    assert lacking[1]["missing runs"] == 1 and "only some trainings of a" in str(lacking)
    assert (failing[1]["agent"], failing[1]["failed runs"]) == ("a", 1)


def test_rank_takes_a_list_and_a_later_training_reuses_the_runs_of_the_first(write_suite):
    suite, agents = write_suite(), [functools.partial(SPSA, shots=1000, radius=r) for r in (0.05, 0.2)]
    call = functools.partial(selfcal_benchmarks.rank, suite, out="out", workers=1)
    first, both = call({"mine": agents[0]})["mine"], call({"mine": agents})["mine"]
    regrets = [record.outcome.scores["regret"] for record in store.load(Path("out"), pytest.fail).values()]
    assert (first["trainings"], both["trainings"], len(regrets)) == (1, 2, 4)
    assert both["regret"] == pytest.approx(trim_mean(regrets, 0.25))
    for bad, message in (([], "at least one"), (agents[:1] * 2, "the same agent")):
        with pytest.raises(ValueError, match=message):
            call({"mine": bad})


def test_the_report_gives_the_command_that_repeats_them():
    jobs = load_suite("quick").jobs(listed(["both=spsa", "both=lspsa", "fixed", "other=pagd"]))
    command = shlex.split(citation.commands(Results(made_up["on_suite"](jobs)))[0])
    named = command[command.index("--agents") + 1].split(",")
    assert sorted(named) == ["both=lspsa", "both=spsa", "fixed", "other=pagd"]
    assert {job.key for job in load_suite("quick").jobs(listed(named))} == {job.key for job in jobs}


def test_the_command_benches_reports_and_verifies_them(write_suite, write_agent, selfcal):
    suite, first, second = write_suite(), write_agent("a.py", 0.01), write_agent("b.py", 0.02)
    named = f"mine={first},mine={second}"
    selfcal("bench", suite, "--agents", named, "--out", "out", "--workers", 1)
    selfcal("report", "out", "--no-pdf")
    rows = list(csv.DictReader(Path("out/runs.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert sorted((row["agent"], row["training"]) for row in rows) == [("mine", n) for n in "1122"]
    verify = "verify", "out", "--suite", suite, "--sample", 4, "--agents"
    assert "in the rerun" not in selfcal(*verify, named, code=0).stdout
    worse = write_agent("c.py", 0.9)
    assert "in the rerun" in selfcal(*verify, f"mine={first},mine={worse}", code=1).stdout
