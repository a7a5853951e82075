"""A user's device in the harness: runs, suites in workers, edits, and `verify`."""

import json
import shutil
from pathlib import Path

import gymnasium
import pytest

from selfcal_benchmarks import run
from selfcal_benchmarks.results import revisions, store

SUITE = """
seeds = [0, 1]
budget = 100_000
agents = ["fixed", "model-based"]
[[tasks]]
name = "mirrors"
env = "{}"
args = {{ mirrors = 4 }}
"""


@pytest.fixture(autouse=True)
def mine(root, selfcal):
    shutil.copy(root / "examples" / "own_device.py", "mine.py")
    Path("mine.toml").write_text(SUITE.format("mine:Mirrors-v0"))
    yield Path("mine.py")
    gymnasium.registry.pop("Mirrors-v0", None)


def regrets(folder):
    records = store.load(Path(folder), print).values()
    return sorted(r.outcome.scores["regret"] for r in records if r.agent.name == "model-based")


@pytest.mark.parametrize("env_id", ["mine:Mirrors-v0", "mine.py:Mirrors-v0"])
def test_run_takes_its_id(selfcal, env_id):
    shown = selfcal("run", env_id, "model-based", "--env", "mirrors=4", "--budget", 300_000, "--json").stdout
    assert json.loads(shown)["gap_closed"] > 0.8
    assert "Did you mean 'mirrors'" in selfcal("run", env_id, "fixed", "--env", "miror=4", code=2).stderr


@pytest.mark.parametrize(
    ("env_id", "message"),
    [("Mirors-v0", "module:Id"), ("nowhere:Mirrors-v0", "cannot load env"), ("CartPole-v1", "has no Device")],
)
def test_a_wrong_id_is_explained(selfcal, env_id, message):
    assert message in selfcal("run", env_id, "fixed", code=2).stderr


def test_workers_run_it_an_edit_runs_again_and_verify_needs_the_suite(selfcal, mine):
    selfcal("bench", "mine.toml", "--out", "runs", "--workers", 1)
    arguments = {"env": {"mirrors": 4}, "budget": 100_000, "preset": "tuned"}
    direct = [run("mine:Mirrors-v0", "model-based", seed=seed, **arguments) for seed in (0, 1)]
    assert regrets("runs") == pytest.approx(sorted(result.scores["regret"] for result in direct))
    assert "--suite" in selfcal("verify", "runs", code=3).stdout
    assert "--envs" in selfcal("verify", "runs", "--suite", "mine.toml", code=3).stdout
    selfcal("verify", "runs", "--suite", "mine.toml", "--envs", "mine:Mirrors-v0", "--sample", 2)

    selfcal("bench", "mine.toml", "--out", "runs", "--workers", 1)
    assert len(regrets("runs")) == 2
    mine.write_text(mine.read_text().replace("0.2 *", "0.1 *"))
    selfcal("bench", "mine.toml", "--out", "runs", "--workers", 1)
    assert len(set(regrets("runs"))) == 4


def test_a_changed_data_file_sets_apart_the_results_of_every_agent(selfcal, mine):
    mine.write_text(mine.read_text().replace("0.2 *", 'float(open("gain.txt").read()) *'))
    Path("gain.txt").write_text("0.2")
    selfcal("bench", "mine.toml", "--out", "runs", "--workers", 1)
    Path("gain.txt").write_text("0.1")
    selfcal("bench", "mine.toml", "--agents", "fixed", "--out", "runs", "--workers", 1)
    ranked, earlier = revisions.split(store.load(Path("runs"), print).values())
    assert [record.agent.name for record in ranked] == ["fixed"] * 2 and len(earlier) == 4


def test_a_device_from_a_script_reaches_the_workers(python, mine):
    Path("script.toml").write_text(SUITE.format("Mirrors-v0"))
    ranking = (
        'import selfcal_benchmarks as b\nprint(b.rank("script.toml", "model-based", workers=1)[0]["regret"])'
    )
    assert float(python(mine.read_text().partition("if __name__")[0] + ranking)) < 0.9
