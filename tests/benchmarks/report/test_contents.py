"""What a report says: its charts, its agents' histories, its commands and its files."""

import itertools
import json
import re
import runpy
import shlex
import string
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.text import Text
from scipy.stats import binomtest

import selfcal_gym
from selfcal_agents import SPSA
from selfcal_benchmarks import tuning
from selfcal_benchmarks.report.charts import baselines, breakdown, figures, formats, trends
from selfcal_benchmarks.report.output import citation, latex, provenance
from selfcal_benchmarks.report.output.document import sections
from selfcal_benchmarks.report.ranking import Results, rank
from selfcal_benchmarks.results import shipped, store
from selfcal_benchmarks.suites.entries import from_object, stated_provenance
from selfcal_benchmarks.suites.reader import load_suite
from selfcal_benchmarks.suites.suite_file import AgentTable

DATA = Path(__file__).parents[2] / "data"
made_up = runpy.run_path(str(DATA / "made_up.py"))
records, changed, grid, on_suite = (made_up[name] for name in ("records", "changed", "grid", "on_suite"))


def test_heat_maps_mark_the_winner_its_ties_and_no_agent_that_failed():
    runs = grid("a", lambda d, drift, seed: d / 10) + grid("b", lambda d, drift, seed: 0.45)
    runs += grid("c", lambda d, drift, seed: (0.1 if drift == "step" else 0.6) if d == 3 else None)
    chart = breakdown.by_device(Results(runs), "abc")
    assert chart.table()[1:3] == (
        ["agent", "d=3", "d=5"],
        [["a†", "0.300 ●", "0.500"], ["b†", "0.450", "0.450 ●"], ["c†", "0.350 ○", "failed"]],
    )
    assert "a† wins on 1 (1 in a tie), b† wins on 1." in chart.caption
    assert breakdown.by_drift(Results(runs), "ab").values.tolist() == [[0.4, 0.4], [0.45, 0.45]]


def test_the_hardware_suite_has_its_devices_drifts_harm_and_logical_errors():
    def decoded(rate):
        return lambda job: rate(job) if job.task.logical and job.agent.name == "fixed" else None

    runs = on_suite(
        load_suite("hardware").jobs(["fixed", "spsa"]),
        harm=lambda job: 1.1,
        logical_calibrated=decoded(lambda job: (1 + job.seed % 5) / 400),
        logical_oracle=decoded(lambda job: 0.002),
        logical_fixed=decoded(lambda job: 0.02),
    )
    results, agents = Results(runs), ["fixed", "spsa"]
    assert breakdown.by_device(results, agents).columns == ["BB code=72", *(f"surface d={d}" for d in "357")]
    assert breakdown.by_drift(results, agents).columns == ["common", "pink", "sinusoid", "step"]
    assert breakdown.harm(results, agents).values.tolist() == [[1.1] * 4] * 2
    panels = baselines.logical_errors(results, agents).panels
    assert [panel.title for panel in panels] == [f"surface d={d}, 80,000 shots" for d in "357"]
    assert panels[0].baselines == pytest.approx({"oracle": 0.002, "doing nothing": 0.02})
    fixed, undecoded = panels[0].dots
    assert fixed.value == 0.0075 and fixed.interval == pytest.approx(binomtest(600, 80_000).proportion_ci())
    assert np.isnan(undecoded.value)


def test_distances_are_compared_on_the_drifts_that_all_have():
    runs = grid("a", lambda d, *_: d / 10, drifts=["step"]) + grid("a", lambda *_: 9, [5], ["walk"])
    (line,) = trends.regret_against_distance(Results(runs), ["a"]).series
    assert (line.x, line.y) == ([3, 5], [0.3, 0.5])
    assert trends.shots_against_distance(Results(runs), ["a"], 90) is None
    (line,) = trends.shots_against_distance(
        Results(changed(runs, scores={"shots_to_90": 70})), ["a"], 90
    ).series
    assert (line.x, line.y) == ([3, 5], [70, 70])


def test_a_profile_counts_failed_and_missing_runs_against_an_agent():
    results = Results(records("a", [0.2, 0.4, None, 0.4]) + records("b", [1.0]))
    a, b = trends.profiles(results, "ab").series
    assert (a.x[1:-1], a.y, b.y) == ([0.2, 0.4], [0, 0.25, 0.75, 0.75], [0, 0.25, 0.25])


def test_a_tasks_curve_has_few_points_whatever_the_clocks_of_its_seeds():
    runs = [
        changed([run], curve={"shots": [0, *range(1 + i, 100, 3), 100], "rate": [0.02 + i / 100] * 35})[0]
        for i, run in enumerate(records("a", [0.1] * 3))
    ]
    (line,) = trends.of_task(Results(runs), ["a"], "t").series
    assert len(line.x) == 48 and (line.x[0], line.x[-1]) == (0, 100)
    assert (line.low[-1], line.y[-1], line.high[-1]) == pytest.approx((0.015, 0.02, 0.025))


def test_the_informed_reference_is_a_line_on_the_same_seeds_and_is_not_ranked():
    jobs = load_suite("standard").only("d=3 walk,d=3 step").jobs(["fixed"])
    results = Results(on_suite(job for job in jobs if job.seed == 10**9))
    (panel,) = baselines.informed_reference(results, ["fixed"]).panels
    assert panel.baselines["informed reference"] == json.loads(shipped.SHIPPED.read_text())[0]["regret"]
    assert rank(results).agents == ["fixed"]
    assert (
        baselines.informed_reference(Results(changed(on_suite(jobs), task={"version": 1})), ["fixed"]) is None
    )


def test_runs_of_an_old_version_open_and_say_why_they_stand_apart():
    new = on_suite(load_suite("quick").only("d=3 step").jobs(["spsa"]))
    old = [changed([run], task={"version": 1}, seed=run.seed % 10)[0] for run in new]
    first, second = sections(new + old, figures=False)
    assert "version 1 of quick, and are not ranked with those of version 2" in first.notes[0]
    assert "ran on seeds 0 to 2 and version 2 runs on seeds 1000000000 to 1000000002" in first.notes[0]
    assert "not ranked with" not in " ".join(second.notes)
    assert "has version 1 of this suite" in citation.commands(Results(old))[0]
    first, _ = sections(records("a", [0.1]) + records("a", [0.1], version=2), figures=False)
    assert "not ranked with those of version 2" in first.notes[0]


def test_the_commands_repeat_the_very_runs():
    suite = load_suite("quick")
    assert citation.commands(Results(on_suite(suite.jobs())))[0] == "selfcal bench quick --out runs/quick"
    jobs = suite.only("d=3").jobs(["spsa", "fixed"])
    words = shlex.split(citation.commands(Results(on_suite(jobs)))[0])
    options = dict(zip(words[3::2], words[4::2], strict=True))
    again = load_suite(words[2]).only(options["--tasks"]).jobs(options["--agents"].split(","))
    assert {job.key for job in again} == {job.key for job in jobs}


def test_a_name_stays_one_word_or_a_comment_in_the_commands():
    runs = on_suite(load_suite("quick").jobs(["fixed"]))
    file, label = "$(touch x); 'a b'.py:A", "mine\ntouch x"
    runs = changed(runs, agent={"name": file, "source": file, "code": "1"}) + changed(
        runs, agent={"name": label}
    )
    bench, comment, _ = citation.commands(Results(runs))
    assert shlex.split(bench) == ["selfcal", "bench", "quick", "--agents", file, "--out", "runs/quick"]
    assert comment.startswith("# in Python") and repr(label) in comment


def test_facts_give_versions_and_the_dates_that_records_hold():
    dated = changed(records("mine", [0.1], code="1"), time=86_400 * 365)
    dated = changed(dated, versions={"selfcal-gym": "9.9", "stim": "1.2"})
    facts = citation.facts(Results(dated + records("fixed", [1.0])))
    assert (facts["run on"], facts["run with"]) == ("1971-01-01, for 1 of them", "selfcal-gym 9.9")
    assert facts["software"] == "stim 1.2" and "run on" not in citation.facts(Results(records("fixed", [1])))


def test_the_citation_file_names_the_work_of_the_bibtex(root):
    cff, version = (root / "CITATION.cff").read_text(), selfcal_gym.__version__
    assert version == tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    assert f'title: "{citation.TITLE}"' in cff and f'name: "{citation.AUTHOR}"' in cff
    assert f"\nversion: {version}\n" in cff and f"Version {version}" in "".join(citation.bibtex([]))


def test_histories_of_shipped_renamed_changed_and_strangers_agents(tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text("class A: provenance = 'imported'")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(SPSA, "provenance", "Made by hand.", raising=False)
    agents = ["spsa", AgentTable("spsa", "wide", settings={"radius": 0.77})]
    runs = on_suite(load_suite("quick").jobs(agents))
    runs += changed(runs[:1], agent={"name": "trap", "source": "trap:A"})
    runs += changed(runs[:1], agent={"name": "fixed", "source": "fixed", "code": "1"}, provenance="A week.")
    table, (note,) = provenance.table(Results(runs), ["spsa", "wide", "trap", "fixed"])
    rows = {row[0]: row[1:3] for row in table.rows}
    most = (30 + 8 * len(SPSA.search_space)) * 10 * 2  # trials, tasks, and million shots a run
    assert rows["spsa"] == [
        "Made by hand. Its tuned preset is from a search on surface d=5 and Rydberg.",
        most,
    ]
    assert "no preset of this release" in rows["wide†"][0] and rows["wide†"][1] is None
    assert (rows["trap†"], rows["fixed†"]) == (["not stated", None], ["A week.", None])
    assert "trap" not in sys.modules and "upper bound" in note


def test_the_bound_on_a_search_holds_where_every_widening_pays(monkeypatch):
    space = {"radius": [0.1, 0.2], "learning_rate": [0.1, 0.2]}
    monkeypatch.setattr(SPSA, "search_space", space)
    made = itertools.count(1)

    def execute(jobs):
        return on_suite(jobs, lambda job: 1 / next(made))

    tuning.tune(load_suite("tuning").only("Rydberg step"), "spsa", 30, execute)
    assert next(made) - 1 == provenance.most_trials("tuned", space) - (30 - 4)  # it has only four points


def test_a_users_provenance_is_their_own_and_is_text():
    class Mine(SPSA):
        provenance = "Tuned\n  by hand. " + "x" * 1000

    class Child(Mine):
        pass

    stated = from_object(Mine).provenance
    assert stated.startswith("Tuned by hand. x") and len(stated) == 600 and not from_object(Child).provenance
    Child.provenance = 3
    with pytest.raises(ValueError, match="must be text"):
        stated_provenance(Child)


@given(st.lists(st.sampled_from(string.printable + "é†中\x00\u2028\ud800")).map("".join))
@example(r"\input{x} $a_b^c$ & 100% #1 ~ } @")
def test_no_text_reaches_latex_or_bibtex_as_a_command(text):
    ours = r"\\[#$%&_]|\\(text[a-z]+|dag)\{\}|\\texttt\{\\char34\}|\{(\[U\+\w+\]|[][*@])?\}"
    assert not re.search(r"[][\\{}#$%&_^~@\n]", re.sub(ours, "", latex.escaped(text)))
    assert latex.escaped(text) in citation.bibtex([text])[-2]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("regret", [None, 0.0, 1e9])
def test_every_chart_is_drawn_whatever_the_scores(regret):
    (section,) = sections(grid("a", lambda *_: regret))
    charts = [section.ranking, *section.charts, *section.curves]
    assert len(charts) > 6
    assert all(formats.as_svg(figures.draw(chart), "").startswith("<svg") for chart in charts)


def test_a_name_is_no_mathematics_in_a_figure():
    names = [r"$\frac$", r"\$x$", "_hidden", "中"]
    results = Results(run for name in names for run in records(name, [0.1, 0.2]))
    figure = figures.draw(trends.profiles(results, names))
    figure.draw_without_rendering()  # mathtext would raise
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert {r"\$\frac\$†", r"\\$x\$†", " _hidden†", "[U+4E2D]†"} <= set(texts)


def test_the_command_writes_latex_and_pdf_inside_its_folder(selfcal):
    runs = changed(records("50% a_b", [0.1]) + records("fixed", [1.0]), task={"suite": "../$s"})
    store.pack(runs, Path("r.jsonl.gz"))
    selfcal("report", "r.jsonl.gz", "--out", "out")
    tex = Path("out/leaderboard.tex").read_text()
    assert r"1 & 50\% a\_b\dag{} & 0.100" in tex and "2 & fixed & 1.000" in tex and r"../\$s" in tex
    assert [*map(str, Path().rglob("*.pdf"))] == ["out/figures/s-v1-ranking.pdf"]
    pdf = Path("out/figures/s-v1-ranking.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Type3" not in pdf
