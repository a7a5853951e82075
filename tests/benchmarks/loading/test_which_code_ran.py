"""A score belongs to the code and the weights that made it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from selfcal_benchmarks import rank
from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.results import store


@pytest.fixture
def regrets(write_suite):
    def bench(*agents):
        table = rank(write_suite(seeds=1), agents, "out", workers=1)
        return [table[agent]["regret"] for agent in agents]

    return bench


def stored():
    return store.load(Path("out"), pytest.fail)


def reported():
    return [row["regret"] for row in Leaderboard(stored().values())]


def test_an_edit_runs_again_and_the_report_follows(write_agent, regrets, regret_at):
    for offset in (0.1, 0.2, 0.1):
        agent = write_agent("mine.py", offset)
        os.utime("mine.py", (1e9, 1e9))  # as within one second, where cached bytecode looks current
        assert regrets(agent) == [regret_at(offset)] == reported()
    assert len(stored()) == 2 and "1 runs of earlier" in str(Leaderboard(stored().values()))


def test_imported_modules_and_weights_count(write_agent, regrets, regret_at, tmp_path, monkeypatch):
    offset = "__import__('helper').X + EARLY + np.load('late.npy') + 0 * open('log', 'a').write('ran ')"
    agent = write_agent("mine.py", offset, "EARLY = np.load('early.npy')")
    for helper, early, late in [(0.1, 0, 0), (0.2, 0, 0), (0.2, 0.1, 0), (0.2, 0.1, 0.1), (0.1, 0, 0)]:
        Path("helper.py").write_text(f"X = {helper}")
        os.utime("helper.py", (1e9, 1e9))
        np.save("early.npy", early)
        np.save("late.npy", late)
        assert regrets(agent) == [regret_at(helper + early + late)] == reported()
    assert {frozenset(r["agent"]["files"]) for r in stored().values()} == {
        frozenset({"helper.py", "early.npy", "late.npy"})
    }
    monkeypatch.chdir(shutil.copytree(tmp_path, tmp_path / "moved"))
    rank("mine.toml", agent, "out")
    assert Path("log").read_text().split() == ["ran"] * 4


def test_a_run_that_failed_for_want_of_a_file_runs_again(write_agent, regrets, regret_at):
    agent = write_agent("mine.py", "np.load('weights.npy')")
    assert regrets(agent) == [np.inf]
    np.save("weights.npy", 0.1)
    assert regrets(agent) == [regret_at(0.1)] == reported()


def test_files_of_one_name_are_different_agents(write_agent, regrets, regret_at):
    agents = [write_agent(f"{folder}/agent.py", "X", "from neighbour import X") for folder in "ab"]
    for path, offset in (("a", 0.1), ("b", 0.2), (".", 0.3)):
        Path(path, "neighbour.py").write_text(f"X = {offset}")
    assert regrets(*agents) == [regret_at(0.1), regret_at(0.2)]


@pytest.mark.parametrize("name", ["test.py", "random.py", "test", "random", "time", "my.agent-2.py"])
def test_a_file_may_be_named_like_a_standard_module(write_agent, name):
    write_agent(name.removesuffix(".py") + ".py", 0.1, "import random; random.seed")
    assert registry.load_agent(f"{name}:A").shots == 10_000
    assert __import__("random").seed


def test_an_agent_installed_as_a_package_counts_by_all_its_modules(
    write_agent, regrets, regret_at, monkeypatch
):
    Path("lib").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(Path("lib/site-packages").resolve()))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    package = Path("lib/site-packages/installed_agent")
    package.mkdir(parents=True)
    monkeypatch.syspath_prepend(package.parent.resolve())
    write_agent(package / "__init__.py", "X", "from .part import X")
    for offset in (0.1, 0.2):
        (package / "part.py").write_text(f"X = {offset}")
        assert regrets("installed_agent:A") == [regret_at(offset)]
