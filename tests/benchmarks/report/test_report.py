import csv
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks.report.charts import plots
from selfcal_benchmarks.report.output import document as report
from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.report.ranking import Results, rank
from selfcal_benchmarks.results import store

made_up = runpy.run_path(str(Path(__file__).parents[2] / "data" / "made_up.py"))
records, changed = made_up["records"], made_up["changed"]


def test_ranking_is_by_interquartile_mean_with_ties():
    runs = records("outlier", [0.1] * 15 + [50])
    runs += records("a", [0.4, 0.6] * 8) + records("b", [0.61, 0.41] * 8) + records("broken", [None] * 16)
    ranking = rank(Results(runs))
    assert (ranking.agents, ranking.ranks) == (["outlier", "a", "b", "broken"], [1, 2, 2, 4])
    assert ranking.regret == pytest.approx([0.1, 0.5, 0.51, np.inf])
    assert ranking.beats[0].tolist() == [0.5, 15 / 16, 15 / 16, 1]


@pytest.mark.parametrize(("gap", "ranks"), [(0.036, [1, 1]), (0.044, [1, 2])])
def test_a_tie_ends_where_the_95_percent_interval_of_the_difference_excludes_zero(gap, ranks):
    # The interquartile mean of n uniform values on (-1, 1) has a variance of 2 / (3 n): here 0.0204 squared.
    # So the gaps are 1.76 and 2.16 standard errors, either side of 1.96.
    noise = np.linspace(-1, 1, 1600)
    runs = records("a", [2.0] * len(noise)) + records("b", (2 + gap + noise).tolist())
    assert rank(Results(runs)).ranks == ranks


def test_the_leaderboard_shows_the_worst_run_and_the_90th_percentile():
    table = Leaderboard(
        records("spread", [run / 10 for run in range(1, 21)]) + records("crashes", [0.1] * 19 + [None])
    )
    assert (table["spread"]["90th percentile"], table["spread"]["worst run"]) == (1.8, 2.0)
    assert (table["crashes"]["90th percentile"], table["crashes"]["worst run"]) == (0.1, np.inf)


def test_failed_and_missing_runs_put_an_agent_below_the_complete_ones():
    runs = records("crashes", [0.1] * 7 + [None]) + records("stopped", [0.05] * 5)
    table = Leaderboard(runs + records("plain", [0.9] * 7 + [1.7]))
    assert [(row["rank"], row["agent"]) for row in table] == [
        ("1", "plain"),
        ("2", "crashes"),
        ("3", "stopped"),
    ]
    assert (table["plain"]["regret"], table["plain"]["mean regret"]) == pytest.approx((0.9, 1.0))
    assert (table["crashes"]["failed runs"], table["stopped"]["missing runs"]) == (1, 3)
    assert "over 8 runs" in str(table) and "stopped (0 failed, 3 missing)" in str(table)


@given(st.lists(st.lists(st.none() | st.floats(0, 5), min_size=1, max_size=4), min_size=2, max_size=4))
def test_no_incomplete_agent_stands_above_or_beside_a_complete_one(table):
    ranking = rank(Results(run for index, row in enumerate(table) for run in records(str(index), row)))
    whole = {str(i) for i, row in enumerate(table) if len(row) == max(map(len, table)) and None not in row}
    places = dict(zip(ranking.agents, ranking.ranks, strict=True))
    assert all(places[a] < places[b] for a in whole for b in places.keys() - whole)


def test_runs_that_are_left_out_are_counted():
    both = records("a", [0.1, 0.2]) + records("b", [0.3, 0.4])
    still = changed(records("a", [0, 0], "still") + records("b", [0, 0], "still"), scores={"regret": None})
    apart = records("a", [0.1], "u") + records("b", [0.1, 0.1], "v")
    notes = [" ".join(report.sections(both + more, figures=False)[0].notes) for more in ([], still, apart)]
    assert "left out" not in notes[0]
    assert "2 runs are left out" in notes[1] and "3 runs are left out" in notes[2]


def test_each_family_has_a_column_beside_the_rank():
    runs = records("a", [0.1] * 2, "easy d=3") + records("a", [0.3] * 2, "easy d=5")
    row = Leaderboard(runs + records("a", [0.9] * 2, "hard"))["a"]
    assert (row["on easy"], row["on hard"]) == pytest.approx((0.2, 0.9))
    assert "on easy" not in Leaderboard(runs)["a"]


def test_one_seed_gives_no_interval():
    table = Leaderboard(records("a", [0.1]) + records("a", [0.2], "u"))
    assert table["a"]["95% interval"] == "none" and "there is no interval" in str(table)


def test_two_versions_of_an_agent_are_ranked_apart():
    others = records("b", [0.5] * 4)
    old, new = (changed(records("a", [0.7 / version] * 4), agent={"version": version}) for version in (1, 2))
    assert [row["agent"] for row in Leaderboard(new + others + old)] == ["a", "b", "a (version 1)"]
    table = Leaderboard(old[:1] + others + new)
    assert [row["agent"] for row in table] == ["a", "b", "a (version 1)"] and "over 4 runs" in str(table)


def test_runs_stored_without_a_hash_of_their_code_give_way_to_those_with_one():
    runs = records("a", [0.1, 0.1]) + records("a", [0.4, 0.4], code="new")
    (section,) = report.sections(runs, figures=False)
    assert [row[1:3] for row in section.tables[0].rows] == [["a", 0.4]]
    assert section.tables[-1].rows == [["a", "not recorded", 2, 0.1]]


def test_harm_tasks_have_their_own_column_and_count_for_completeness():
    def calm(name, harms, task):
        runs = changed(records(name, [9.0] * len(harms), task), task={"score": "harm"})
        return [changed([run], scores={"harm": harm})[0] for run, harm in zip(runs, harms, strict=True)]

    runs = records("a", [0.5] * 3) + calm("a", [1.0, 1.1, 5.0], "calm") + calm("a", [1.0, 1.0, 1.0], "fast")
    runs += records("b", [0.1] * 3) + calm("b", [1.0, 1.0, 1.0], "calm")
    table = Leaderboard(runs)
    assert [(row["agent"], row["regret"]) for row in table] == [("a", 0.5), ("b", pytest.approx(0.1))]
    assert table["a"]["harm"] == 1.1 and np.isnan(table["b"]["harm"]) and table["b"]["missing runs"] == 3
    tables = {table.title: table.rows for table in report.sections(runs, figures=False)[0].tables}
    assert tables["Median harm on each task"] == [["calm", 1.1, 1.0], ["fast", 1.0, ""]]
    assert [row[0] for row in tables["Median regret on each task"]] == ["t"]
    assert Leaderboard(calm("a", [1.2], "calm"))["calm"]["a"] == 1.2


def test_a_curve_is_level_until_the_first_update():
    early = changed(records("a", [0.1]), curve={"shots": [0, 50, 100], "rate": [0.05, 0.05, 0.02]})
    runs = early + records("a", [0.1] * 3)[1:]
    (line,) = plots.learning_curves(Leaderboard(runs), ["a"]).axes[0].lines
    clock, excess = line.get_path().vertices.T
    assert np.interp([1, 50, 99], clock, excess) == pytest.approx(0.04) and excess[-1] == pytest.approx(0.01)


def test_the_bootstrap_resamples_within_tasks():
    ranking = rank(Results(records("a", [0.1] * 4, "easy") + records("a", [0.9] * 4, "hard")))
    assert ranking.interval[0] == pytest.approx([0.5, 0.5])


def test_intervals_cover_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(100):
        low, high = rank(Results(records("a", rng.normal(0.5, 0.1, 24).tolist()))).interval[0]
        covered += low < 0.5 < high
    assert 85 <= covered < 100


@given(st.lists(st.lists(st.none() | st.floats(0, 5), min_size=3, max_size=3), min_size=1, max_size=4))
def test_ranks_rise_and_probabilities_complement(table):
    ranking = rank(Results(run for index, row in enumerate(table) for run in records(str(index), row)))
    assert ranking.ranks == sorted(ranking.ranks) and ranking.ranks[0] == 1
    np.testing.assert_allclose(ranking.beats + ranking.beats.T, 1)


def test_versions_and_budgets_never_mix():
    sections = report.sections(records("a", [0.1]) + records("b", [0.2], version=2), figures=False)
    assert [[row[1] for row in section.tables[0].rows] for section in sections] == [["a"], ["b"]]
    assert rank(Results(records("a", [0.1]) + records("b", [0.2], budget=200))) is None


def test_names_stay_text(selfcal):
    names = ["<b>x", "=1+1", "a|b", "[red]$\\frac$", "\x1b[2J"]
    runs = [run for name in names for run in records(name, [0.5, 0.4, 0.3, None], task="<u>")]
    store.pack(runs, Path("r.jsonl.gz"))
    terminal = selfcal("report", "r.jsonl.gz", "--out", ".", "--no-pdf").stdout
    assert all(name in terminal for name in names[:4]) and "\x1b" not in terminal
    html, markdown = Path("report.html").read_text(), Path("report.md").read_text()
    assert "&lt;b&gt;x" in html and "&lt;b&gt;x" in markdown and r"a\|b" in markdown
    assert not re.search("<[biu]>", html + markdown + Leaderboard(runs)._repr_html_())
    assert set(re.findall(r'(?:src|href)="(\w+)', html)) == {"data"}
    with open("runs.csv", newline="") as file:
        assert {row["agent"] for row in csv.DictReader(file)} >= {"'=1+1", "<b>x"}


def test_a_newcomer_is_ranked_among_the_shipped_agents(write_suite, selfcal):
    command = ["bench", "quick", "--out", "out", "--agents", "strangers:Still", "--workers", 1]
    table = selfcal(*command, "--tasks", "d=3 step").stdout
    assert (
        "Partial leaderboard" in table
        and "3 of the 15 runs" in table
        and len(list(Path("out").iterdir())) == 3
    )
    assert table.index("model-based") < table.index("masked-spsa") < table.index("strangers:Still")
    alone = selfcal("report", "out", "--no-reference", "--no-pdf").stdout
    assert (
        "model-based" not in alone and "Partial" in alone and "partial" in Path("out/report.html").read_text()
    )
    assert {row["harm"] for row in csv.DictReader(Path("out/runs.csv").read_text().splitlines())} == {"1.0"}


def test_a_whole_suite_is_not_called_partial():
    assert "artial" not in str(Leaderboard(store.load(store.shipped("quick"), pytest.fail).values()))


def test_the_paper_report_meets_table_one(selfcal):
    selfcal("report", "paper", "--out", ".", "--no-pdf")
    table = Path("report.md").read_text().split("###")[1]
    deviations = [int(percent) for percent in re.findall(r"\(([+-]\d+)%\)", table)]
    assert len(deviations) == 18 and max(map(abs, deviations)) <= 10
