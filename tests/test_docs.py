"""The README, the docs, the docstrings and the examples all run."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import shutil
from pathlib import Path

import pytest

from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.results.shipped import records_of
from selfcal_benchmarks.suites.reader import load_suite
from selfcal_gym.envs import ENVS

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = [page for page in PAGES if page.parent.name == "tutorials"]
follow = runpy.run_path(str(ROOT / "docs/_tools/follow.py"))["script"]
leaderboards = runpy.run_path(str(ROOT / "docs/_tools/leaderboards.py"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES[1:] if blocks(page, "python") and page not in TUTORIALS],
    ids=lambda page: page.name,
)
def test_code_on_a_page_runs(page, python, monkeypatch):
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(page.stem == "jax"))  # it only compiles
    assert python(follow(page, commands=False))


def regret(output, name):
    return float(re.search(rf"(?m)^{name} (\d\.\d+)$", output)[1])


def errors(output, name):
    return int(re.search(rf"(?m)^ +{name} +([\d,]+) ", output)[1].replace(",", ""))


# What each tutorial promises its reader.
PROMISES = {
    "problem": lambda out: regret(out, "model-based") < regret(out, "gate-rule") < regret(out, "fixed") == 1,
    "train": lambda out: regret(out, "mine") < 0.25 < regret(out, "spsa") and "report.html" in out,
    "attention": lambda out: regret(out, "mine") < regret(out, "gate-rule") and regret(out, "careful") < 1,
    "agent": lambda out: (
        regret(out, "step 0.01: regret") < regret(out, "step 0.05: regret") and "nudge:Nudge" in out
    ),
    "device": lambda out: "model-based on knobs:Knobs-v0" in out,
    "diagnose": lambda out: sorted(re.findall(r"(?m)^(\[\[.*\]\]) ", out)) == ["[[25, 26]]", "[[39]]"],
    "stream": lambda out: (
        errors(out, "model-based") < 1.5 * errors(out, "oracle") < errors(out, "no calibration")
    ),
    "lab": lambda out: float(re.search(r"after (\S+)", out)[1]) < 0.8 * regret(out, "before"),
}


def check_tutorial(page, python, folder):
    assert PROMISES[page.stem](python(follow(page)))
    drawn = re.findall(r'(?:savefig|imsave)\("(.*?)"', page.read_text())
    assert all(
        (folder / name).stat().st_size > 5000 and f"images/{name})" in page.read_text() for name in drawn
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [page for page in TUTORIALS if page.stem != "train"], ids=lambda page: page.stem
)
def test_a_tutorial_works_word_for_word(page, python, tmp_path):
    check_tutorial(page, python, tmp_path)


def test_the_readmes_code_runs(python):
    script = "\n".join(blocks(PAGES[0], "python")).replace("3_000_000", "50_000")
    assert " mine " in python(script.replace('out="runs/mine"', 'tasks="d=3 step"').replace("7}", "3}"))


@pytest.mark.long
def test_the_policy_of_the_tutorial_and_the_readme_is_trained_ranked_and_verified(python, selfcal, tmp_path):
    """Both pages train the same policy, so the README's code goes on from the tutorial's model."""
    check_tutorial(ROOT / "docs/tutorials/train.md", python, tmp_path)
    shutil.rmtree("runs")
    training = (
        'PPO("MlpPolicy", to_sb3(envs), seed=100, **selfcal_agents.gate_ppo_settings()).learn(3_000_000)'
    )
    _, code = blocks(PAGES[0], "python")
    assert training in code
    saving = "import cloudpickle, pathlib; pathlib.Path('agent.pickle').write_bytes(cloudpickle.dumps(agent))"
    output = python(code.replace(training, 'PPO.load("mine.zip")') + saving)
    assert float(output.split()[0]) < 0.2 and "Partial" not in output
    assert float(re.search(r" mine +(\S+)", output)[1]) == pytest.approx(0.21, abs=0.02)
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
    (tmp_path / "suite.toml").write_text(blocks(ROOT / "docs/benchmark/suites.md", "toml")[0])
    assert load_suite(str(tmp_path / "suite.toml")).jobs()


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert links and not [link for page, link in links if not (page.parent / link).exists()]


@pytest.mark.parametrize(
    ("suite", "page"),
    [
        ("standard", "benchmark/leaderboards.md"),
        ("hardware", "benchmark/leaderboards.md"),
        ("pairs", "benchmark/leaderboards.md"),
        ("frontier", "benchmark/open-problems.md"),
        ("stress", "envs/stress.md"),
    ],
)
def test_the_docs_show_the_shipped_leaderboard(suite, page):
    board = Leaderboard(records_of(suite))
    assert leaderboards["table"](board) in (ROOT / "docs" / page).read_text()
    if f"| `{suite}`: " in (readme := PAGES[0].read_text()):
        columns = ("rank", "agent", "regret", "95% interval")
        assert all(leaderboards["line"](row, columns) in readme for row in board.rows[:2])


def test_each_envs_page_has_a_picture_and_all_its_arguments():
    pages = {page.read_text().split()[1]: page.read_text() for page in ROOT.glob("docs/envs/*.md")}
    for name, env in ENVS.items():
        assert "![" in pages[name]
        text = pages[name] + pages["What"]
        assert not [argument for argument in inspect.signature(env).parameters if f"`{argument}`" not in text]


@pytest.mark.parametrize("name", ENVS)
def test_each_envs_docstring_has_gymnasiums_sections(name):
    sections = [
        "Description",
        "Action space",
        "Observation space",
        "Rewards",
        "Start",
        "Episode end",
        "Arguments",
    ]
    assert re.findall(r"(?m)^## (.*)", inspect.getdoc(ENVS[name])) == sections


def public():
    """The functions, classes and methods of the API reference. An override needs no text of its own."""
    text = "".join(page.read_text() for page in ROOT.glob("docs/reference/*.md"))
    modules = map(importlib.import_module, re.findall(r"automodule:: (\S+)", text))
    found = [getattr(module, name) for module in modules for name in module.__all__]
    found += map(pkgutil.resolve_name, re.findall(r"autoclass:: (\S+)", text))
    for each in found:
        if inspect.isfunction(each) or inspect.isclass(each):
            yield each
        for name, member in vars(each).items() if inspect.isclass(each) else ():
            member = getattr(member, "fget", getattr(member, "__func__", member))
            overrides = any(hasattr(base, name) for base in each.__mro__[1:])
            if inspect.isfunction(member) and name[0] != "_" and (member.__doc__ or not overrides):
                yield member


def test_every_public_name_describes_its_arguments_and_its_result():
    faults, names = {}, list(public())
    for each in names:
        text, signature = inspect.cleandoc(each.__doc__ or ""), inspect.signature(each)
        described = re.findall(
            r"\w+", " ".join(map("".join, re.findall(r"(?m)^    ([\w*, ]+):|^- `(\w+)`", text)))
        )
        is_agent = inspect.isclass(each) and hasattr(each, "recommend")
        known = (
            ("problem", "seed", "args", "kwargs") if is_agent else ("self", "cls")
        )  # `Agent` has the first
        arguments = [name for name in signature.parameters if name not in known]
        gives = inspect.isfunction(each) and arguments and signature.return_annotation is not None
        lacks = [name for name in arguments if name not in described] + ["a docstring"] * (not text)
        if lacks := lacks + ["its result"] * bool(gives and not re.search("Returns:|Yields:", text)):
            faults[each.__qualname__] = lacks
    assert len(names) > 150 and not faults


def test_docstrings():
    results = [
        doctest.testmod(importlib.import_module(module.name))
        for package in ("selfcal_gym", "selfcal_agents", "selfcal_benchmarks")
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        if module.name
        != "selfcal_gym.functional.gymnax"  # its library holds Gymnasium back, so it is not installed
    ]
    assert sum(result.attempted for result in results) > 5 and not any(result.failed for result in results)


@pytest.mark.long
@pytest.mark.parametrize(
    ("env_id", "most"),
    [("StimCalib-v0", 0.3), ("SurfaceCalib-v0", 0.2), ("BBCalib-v0", 0.85), ("Rydberg412-v0", 0.2)],
)
def test_a_flat_policy_learns_its_own_drift_and_no_other(python, env_id, most):
    own, fresh = map(float, re.findall(r"\d\.\d+", python((EXAMPLES / "flat_ppo.py").read_text(), env_id)))
    assert own < most and fresh > 0.95


@pytest.mark.long
def test_the_defaults_of_stable_baselines_do_worse_than_nothing(python):
    regrets = re.findall(r"regret (\S+)", python((EXAMPLES / "flat_defaults.py").read_text(), "2048"))
    assert len(regrets) == 3 and min(map(float, regrets)) > 1


@pytest.mark.long
def test_ppo_with_plain_actions_closes_the_gap(python):
    output = python((EXAMPLES / "ppo_delta_actions.py").read_text())
    fixed, learnt, oracle = map(float, re.findall(r"\d\.\d+", output))
    assert fixed - learnt > 0.3 * (fixed - oracle)


@pytest.mark.long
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
