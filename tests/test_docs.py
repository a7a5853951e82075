"""The README, the docs, the docstrings and the examples all run."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

from selfcal_benchmarks.suites.reader import load_suite

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if blocks(page, "python")], ids=lambda page: page.name
)
def test_code_on_a_page_runs(page, python):
    assert python("\n".join(blocks(page, "python")))


def test_the_readmes_code_runs(python):
    script = "\n".join(blocks(PAGES[0], "python")).replace("3_000_000", "50_000")
    assert " mine " in python(script.replace('out="runs/mine"', 'tasks="d=3 step"').replace("7}", "3}"))


@pytest.mark.long
def test_the_readmes_policy_is_trained_ranked_on_a_whole_suite_and_verified(python, selfcal):
    saving = "import cloudpickle, pathlib; pathlib.Path('agent.pickle').write_bytes(cloudpickle.dumps(agent))"
    output = python("\n".join([*blocks(PAGES[0], "python"), saving]))
    assert float(output.split()[0]) < 0.2 and "Partial" not in output
    assert output.index(" model-based ") < output.index(" mine ") < output.index(" lspsa ")
    Path("mine.py").write_text(
        "import pickle\nwith open('agent.pickle', 'rb') as file:\n    agent = pickle.load(file)"
    )
    selfcal("verify", "runs/mine", "--agents", "mine=mine.py:agent", "--sample", 2, code=0)


def test_every_env_that_we_show_has_an_end():
    """Stable-Baselines3's `evaluate_policy` waits for one."""
    code = [
        *(block for page in PAGES for block in blocks(page, "python")),
        *map(Path.read_text, EXAMPLES.glob("*.py")),
    ]
    assert len(code) > 10 and not [text for text in code if "max_episode_steps=-1" in text]


def test_the_suite_in_the_docs_loads(tmp_path):
    (tmp_path / "suite.toml").write_text(blocks(ROOT / "docs" / "suites.md", "toml")[0])
    assert load_suite(str(tmp_path / "suite.toml")).jobs()


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links and not [link for page, link in links if not (page.parent / link).exists()]


@pytest.mark.parametrize("suite", ["standard", "hardware"])
def test_the_docs_show_the_shipped_leaderboard(selfcal, suite):
    selfcal("report", suite, "--out", ".", "--no-pdf")
    rows = re.findall(r"^\| \d+=? \|.*", Path("report.md").read_text(), re.MULTILINE)[:14]
    whole = (ROOT / "docs" / "leaderboard.md").read_text()
    assert len(rows) == 14 and all(row in whole for row in rows)
    assert all(" | ".join(row.split(" | ")[:4]) in PAGES[0].read_text() for row in rows[:3])


def test_docstrings():
    results = [
        doctest.testmod(importlib.import_module(module.name))
        for package in ("selfcal_gym", "selfcal_agents", "selfcal_benchmarks")
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        if module.name
        != "selfcal_gym.functional.gymnax"  # its library holds Gymnasium back, so it is not installed
    ]
    assert sum(result.attempted for result in results) > 5 and not any(result.failed for result in results)


@pytest.mark.parametrize(
    ("env_id", "most"),
    [
        ("StimCalib-v0", 0.3),
        pytest.param("SurfaceCalib-v0", 0.2, marks=pytest.mark.long),
        pytest.param("BBCalib-v0", 0.85, marks=pytest.mark.long),
        pytest.param("Rydberg412-v0", 0.2, marks=pytest.mark.long),
    ],
)
def test_a_flat_policy_learns_its_own_drift_and_no_other(python, env_id, most):
    own, fresh = map(float, re.findall(r"\d\.\d+", python((EXAMPLES / "flat_ppo.py").read_text(), env_id)))
    assert own < most and fresh > 0.95


@pytest.mark.long
def test_ppo_with_plain_actions_closes_the_gap(python):
    output = python((EXAMPLES / "ppo_delta_actions.py").read_text())
    fixed, learnt, oracle = map(float, re.findall(r"\d\.\d+", output))
    assert fixed - learnt > 0.3 * (fixed - oracle)


@pytest.mark.parametrize(("example", "length"), [("gate_one_file_ppo", "60"), ("gate_recurrent", "200000")])
def test_a_gate_policy_learns_even_in_a_short_run(python, example, length):
    assert float(python((EXAMPLES / f"{example}.py").read_text(), length).split()[-1]) < 0.6


@pytest.mark.long
def test_the_scoring_example_runs(python):
    script = (EXAMPLES / "gate_sb3.py").read_text().replace("3_000_000", "10_000")
    script = script.replace("seed=seed).scores", "budget=2e4).scores").replace(
        "trainings})", "trainings}, tasks='d=3 step')"
    )
    output = python(script, "1,2")
    assert "several trainings" in output and "mean regret on surface d=7" in output


def test_the_lab_example_runs(python, tmp_path):
    assert "lab-loop.png" in python((EXAMPLES / "lab_loop.py").read_text(), "20000")
    assert (tmp_path / "lab-loop.png").stat().st_size > 10_000
