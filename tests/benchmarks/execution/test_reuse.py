"""A score belongs to the code and the weights that made it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from selfcal_benchmarks import rank
from selfcal_benchmarks.execution.bench import bench
from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.results import revisions, store
from selfcal_benchmarks.suites.reader import load_suite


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


def starts():
    """The runs since the last call, of an agent that has `LOGS` in its constructor."""
    count = len(Path("log").read_text()) if Path("log").exists() else 0
    Path("log").unlink(missing_ok=True)
    return count


LOGS = "0 * Path('log').open('a').write('.')"
HEAD = "from pathlib import Path"


def test_an_edit_runs_again_and_the_report_follows(write_agent, regrets, regret_at):
    for offset in (0.1, 0.2, 0.1):
        agent = write_agent("mine.py", offset)
        os.utime("mine.py", (1e9, 1e9))  # as within one second, where cached bytecode looks current
        assert regrets(agent) == [regret_at(offset)] == reported()
    assert len(stored()) == 3 and "2 runs of earlier" in str(Leaderboard(stored().values()))


def test_one_result_on_each_task_is_run_again_and_all_if_it_differs(write_suite, write_agent, selfcal):
    path = Path(write_suite(seeds=3))
    path.write_text(path.read_text().replace("args = { distance = 3 }", "sweep = { distance = [2, 3] }"))
    # Only the larger code shows the change, and a file that compiled code reads cannot be watched.
    offset = f"np.fromfile('weights')[0] * (problem.num_controls > 200) + {LOGS}"
    command = [
        "bench",
        path,
        "--agents",
        write_agent("mine.py", offset, HEAD),
        "--out",
        "out",
        "--workers",
        1,
    ]
    for weight, runs, results in [(0.1, 6, 6), (0.1, 2, 6), (0.2, 6, 12)]:
        np.array([weight]).tofile("weights")
        before = stored() if Path("out").exists() else {}
        selfcal(*command)
        assert (starts(), len(stored())) == (runs, results)
        assert (stored() == before) == (runs == 2)
    assert "6 runs of earlier" in str(Leaderboard(stored().values()))
    assert (
        "earlier code are neither" in selfcal("verify", "out", "--agents", "mine.py:A", "--sample", 1).stdout
    )


def test_results_on_other_tasks_are_not_ranked_beside_those_of_new_code(write_suite, write_agent):
    path = Path(write_suite(seeds=1))
    path.write_text(path.read_text().replace("args = { distance = 3 }", "sweep = { distance = [2, 3] }"))
    for offset, task in [(0.1, "d=2"), (0.2, "d=3")]:
        rank(path, write_agent("mine.py", offset), "out", tasks=task, workers=1)
    assert [record.task.args["distance"] for record in revisions.split(stored().values())[0]] == [3]


def test_a_fingerprint_vouches_for_the_code_until_it_changes(write_agent, regrets, regret_at):
    for offset, fingerprint, runs in [(0.1, "a", 1), (0.1, "a", 0), (0.2, "b", 1)]:
        agent = write_agent("mine.py", f"{offset} + {LOGS}", HEAD)
        Path("mine.py").write_text(f"{Path('mine.py').read_text()}    fingerprint = {fingerprint!r}\n")
        assert regrets(agent) == [regret_at(offset)] == reported() and starts() == runs


def test_imported_modules_and_weights_count(write_agent, regrets, regret_at):
    agent = write_agent("mine.py", "__import__('helper').X + EARLY", "EARLY = np.load('early.npy')")
    for helper, early in [(0.1, 0), (0.2, 0), (0.2, 0.1)]:
        Path("helper.py").write_text(f"X = {helper}")
        os.utime("helper.py", (1e9, 1e9))
        np.save("early.npy", early)
        assert regrets(agent) == [regret_at(helper + early)] == reported()


def test_the_weights_file_of_a_shipped_agent_counts(write_suite, root):
    suite = write_suite('[{ agent = "gate-ppo", settings = { weights = "weights.json" } }]', seeds=1)
    shutil.copy(root / "tests/data/stored/gate-ppo.json", "weights.json")
    assert bench(load_suite(suite).jobs(), Path("out"))[0].outcome.error is None
    Path("weights.json").write_text("{}")
    assert "weights.json" in bench(load_suite(suite).jobs(), Path("out"))[0].outcome.error


def test_of_two_folders_the_later_code_is_ranked(write_suite, write_agent, regret_at, selfcal):
    for folder, offset, seeds in [("out/a", 0.1, 2), ("out/b", 0.2, 1)]:
        rank(write_suite(seeds=seeds), write_agent("mine.py", offset), folder, workers=1)
    assert reported() == [regret_at(0.2)] and len(stored()) == 3
    selfcal("pack", "out/a", "out/b", "--out", "both.jsonl.gz")
    assert store.load(Path("both.jsonl.gz"), pytest.fail) == stored()


def test_results_that_name_their_code_by_hashes_open_and_give_way(root, write_agent, regrets, regret_at):
    shutil.copytree(root / "tests/data/stored/results-with-hashes", "out")
    assert len(stored()) == 2 and reported() == [regret_at(0.2)]
    assert regrets(write_agent("mine.py", 0.3)) == [regret_at(0.3)] == reported() and len(stored()) == 3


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
