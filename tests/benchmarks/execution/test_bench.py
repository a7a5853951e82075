"""Running suites: the store, failing agents, kills and clusters."""

import errno
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from selfcal_benchmarks import run
from selfcal_benchmarks.execution.worker import package_versions, replies
from selfcal_benchmarks.results import store
from selfcal_benchmarks.results.jobs import Job
from selfcal_benchmarks.results.records import AgentSpec, TaskSpec


def stored(folder="out"):
    return store.load(Path(folder), pytest.fail)


def numbers(folder):
    return {
        key: ({**record.outcome.scores, "seconds": 0}, record.outcome.curve)
        for key, record in stored(folder).items()
    }


def count(folder="out"):
    return len(list(Path(folder).glob("*.json")))


@pytest.fixture
def unused_port():
    """A loopback port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def test_a_record_holds_the_numbers_of_a_direct_run(write_suite, selfcal):
    assert "model-based" in selfcal("bench", write_suite(), "--out", "out", "--workers", 2).stdout
    assert count() == 4
    for record in stored().values():
        env, agent = record.task.args, record.agent.source
        direct = run("SurfaceCalib-v0", agent, env=env, preset="tuned", budget=30_000, seed=record.seed)
        assert record.outcome.scores["regret"] == pytest.approx(direct.scores["regret"], rel=1e-9)
        assert record.stored["format"] == 1 and {"selfcal-gym", "stim", "numpy"} <= set(record.versions)
        assert record.outcome.scores["harm"] == pytest.approx(direct.harm, rel=1e-9)
    assert len({record.outcome.scores["fixed_rate"] for record in stored().values()}) == 2


def test_failing_agents_rank_last_and_stop_nothing(write_suite, selfcal):
    causes = {"Raises": "KeyError", "NotANumber": "nan", "Hangs": "time limit", "Dies": "exit code 3"}
    agents = json.dumps([f"strangers:{name}" for name in (*causes, "Greedy")] + ["strangers.py:Still"])
    result = selfcal("bench", write_suite(agents, 1, "time_limit = 4"), "--out", "out")
    table = result.stdout
    records = {record.agent.name.split(":")[1]: record for record in stored().values()}
    assert all(cause in records[name].outcome.error for name, cause in causes.items())
    assert records["Greedy"].outcome.scores["shots"] == records["Still"].outcome.scores["shots"] == 30_000
    frames = records["Raises"].outcome.traceback
    assert "strangers.py" in frames and "in tell" in frames and "runner.py" not in frames
    assert frames in result.stderr
    assert max(table.index("Still"), table.index("Greedy")) < min(map(table.index, causes))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=["kill -9", "Ctrl-C"])
def test_the_same_command_resumes(write_suite, selfcal, start, wait_for, how):
    command = ["bench", write_suite('["strangers:Slow"]', 6), "--out", "out", "--workers", "1"]
    process = start("selfcal_benchmarks.cli", *command)
    wait_for(lambda: count() >= 2)
    process.send_signal(how)
    assert process.wait(60) in (-9, 130)
    before = stored()
    assert 2 <= len(before) < 6 and not any(record.outcome.error for record in before.values())
    finished = Path("started.txt").read_text().split()[: len(before)]
    selfcal(*command)
    assert count() == 6 and before.items() <= stored().items()
    runs = [Path("started.txt").read_text().split().count(seed) for seed in finished]
    assert runs == [2] + [1] * (len(before) - 1)  # the oldest is repeated, to see that the code is the same


def test_a_failure_of_vouched_code_stays_until_it_is_retried(write_suite, selfcal):
    command = ["bench", write_suite('["strangers:Flaky"]', 1), "--out", "out"]
    Path("broken").touch()
    selfcal(*command)
    Path("broken").unlink()
    assert "the cable is loose" in selfcal(*command).stderr
    assert [bool(record.outcome.error) for record in stored().values()] == [True]
    selfcal(*command, "--retry-failed")
    mended = stored()
    assert [record.outcome.error for record in mended.values()] == [None]
    selfcal(*command, "--retry-failed")
    assert stored() == mended


def test_two_benches_in_one_folder_share_the_work(write_suite, selfcal, start, wait_for):
    command = ["bench", write_suite('["strangers:Waits"]', 4), "--out", "out", "--workers", "1"]
    first = start("selfcal_benchmarks.cli", *command)
    wait_for(Path("started.txt").exists)
    assert "over 4 runs" in selfcal(*command).stdout
    assert first.wait(60) == 0
    seeds = Path("started.txt").read_text().split()
    assert len(set(seeds)) == len(os.listdir("out")) == 4
    assert len(seeds) == 4 + 2  # each repeats one of the other's results


@pytest.mark.parametrize("how", ["time limit", "kill -9"])
def test_no_process_is_left(write_suite, selfcal, start, wait_for, how):
    def running():
        found = psutil.process_iter(["pid", "status"])
        return [p for p in found if p.info["pid"] in pids and p.info["status"] != psutil.STATUS_ZOMBIE]

    limit = f"time_limit = {3 if how == 'time limit' else 60}"
    command = ["bench", write_suite('["strangers:Spawns"]', 1, limit), "--out", "out"]
    if how == "time limit":
        assert "time limit" in selfcal(*command).stderr
    else:
        process = start("selfcal_benchmarks.cli", *command)
        wait_for(Path("pids.txt").exists)
        process.kill()
    pids = [int(pid) for pid in Path("pids.txt").read_text().split()]
    assert len(pids) == 3
    wait_for(lambda: not running(), 20)


def test_damaged_records_are_set_aside_and_run_again(write_suite, selfcal):
    command = ["bench", write_suite('["fixed"]', 3), "--out", "out", "--workers", 1]
    selfcal(*command)
    before, (cut, altered, _) = numbers("out"), Path("out").glob("*.json")
    cut.write_text(cut.read_text()[:100])
    altered.write_text(altered.read_text().replace('"shots":30000', '"shots":30001'))
    assert cut.name in selfcal("report", "out", "--out", "report", "--no-pdf").stderr
    warnings = selfcal(*command).stderr
    assert cut.name in warnings and altered.name in warnings
    assert numbers("out") == before and len(list(Path("out").glob("*.damaged"))) == 2


def test_a_full_disk_loses_nothing(write_suite, selfcal, monkeypatch):
    selfcal("bench", write_suite('["fixed"]', 1), "--out", "out")
    before = stored()

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in selfcal("bench", write_suite('["fixed"]', 2), "--out", "out", code=2).stderr
    assert stored() == before and len(os.listdir("out")) == 1


def test_folders_merge_by_copying_and_by_packing(write_suite, selfcal):
    for folder, agent in (("a", "fixed"), ("b", "strangers:Still")):
        selfcal("bench", write_suite(), "--out", folder, "--agents", agent, "--workers", 1)
    selfcal("pack", "a", "b", "--out", "both.jsonl.gz")
    shutil.copytree("b", "a", dirs_exist_ok=True)
    assert len(stored("a")) == 4 and stored("both.jsonl.gz") == stored("a")


@pytest.mark.long
def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed(
    write_suite, write_agent, regret_at, selfcal, start, wait_for
):
    suite = write_suite('["strangers:Slow", "pagd"]', 5)
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start("distributed.cli.dask_scheduler", *local, "--port", "0", "--scheduler-file", "scheduler.json")
    wait_for(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}"))
    address = json.loads(Path("scheduler.json").read_text())["address"]
    worker = ["distributed.cli.dask_worker", address, *local, "--nthreads", "1", "--no-nanny"]
    doomed = start(*worker)
    bench = start("selfcal_benchmarks.cli", "bench", suite, "--out", "cluster", "--cluster", address)
    wait_for(lambda: count("cluster") >= 1)
    survivor = psutil.Process(start(*worker).pid)
    doomed.kill()
    assert count("cluster") < 10
    assert bench.wait(240) == 0
    selfcal("bench", suite, "--out", "local", "--workers", 1)
    assert count("cluster") == 10 and numbers("cluster") == numbers("local")

    for offset in (0.1, 0.2):  # the same Dask worker must not keep the code of the bench before
        agent = write_agent("mine.py", offset)
        selfcal("bench", write_suite(seeds=1), "--agents", agent, "--out", offset, "--cluster", address)
        assert [record.outcome.scores["regret"] for record in stored(str(offset)).values()] == [
            regret_at(offset)
        ]
    assert not [child for child in survivor.children(recursive=True) if "selfcal" in str(child.cmdline())]


def test_an_unreachable_cluster(write_suite, selfcal, monkeypatch, unused_port):
    monkeypatch.setattr("selfcal_benchmarks.execution.bench._CONNECT_SECONDS", 0.5)
    result = selfcal("bench", write_suite(), "--out", "out", "--cluster", f"127.0.0.1:{unused_port}", code=2)
    assert "cannot reach a Dask scheduler" in result.stderr


def test_a_file_that_a_worker_lacks_is_not_the_agents_failure(tmp_path):
    task = TaskSpec("mine", 1, "mine", "StimCalib-v0", {}, 1000)
    files = {"circuit": str(tmp_path / "no.stim")}
    job = Job(
        task=task, agent=AgentSpec("fixed", "fixed", {}, 1), seed=0, files=files, folder="", time_limit=10
    )
    (reply,) = replies(job)
    assert "cannot run 'mine'" in reply.reason


def test_a_missing_extra_names_its_install_command(write_suite, selfcal, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert 'pip install ".[sb3]"' in selfcal("bench", write_suite('["ppo"]'), "--out", "out", code=2).stderr


def test_tuning_finds_the_best_setting_in_the_allowed_trials(write_suite, selfcal):
    Path("tunable.py").write_text(
        "from strangers import Still\n"
        "class Offset(Still):\n"
        "    search_space = {'offset': [n / 5 for n in range(-4, 5)]}\n"
    )
    selfcal("tune", "tunable:Offset", "--suite", write_suite(seeds=1), "--out", "out", "--trials", 6)
    best = min(stored().values(), key=lambda record: record.outcome.scores["regret"])
    assert 3 < len(stored()) <= 6
    assert json.loads(Path("out/tuned.json").read_text()) == {
        "tunable:Offset": {"tuned": best.agent.settings}
    }


def test_tuning_keeps_the_presets_that_its_folder_holds(write_suite, selfcal):
    Path("tunable.py").write_text(
        "from strangers import Still\nclass A(Still):\n    search_space = {'offset': [0]}"
    )
    command = ["tune", "tunable:A", "--suite", write_suite(seeds=1), "--out", "out", "--trials", 6]
    Path("out").mkdir()
    Path("out/tuned.json").write_text('{"other": {"tuned": {}}, "tunable:A": {"hardware": {}}')
    assert "no JSON" in selfcal(*command, code=2).stderr and count() == 1
    Path("out/tuned.json").write_text(Path("out/tuned.json").read_text() + "}")
    selfcal(*command)
    assert json.loads(Path("out/tuned.json").read_text()) == {
        "other": {"tuned": {}},
        "tunable:A": {"hardware": {}, "tuned": {"offset": 0}},
    }


@pytest.mark.parametrize("argument", ["shots=50", "action_scale=2", "truth=false", 'render_mode="human"'])
def test_an_env_argument_that_changes_no_run_is_refused(write_suite, selfcal, argument):
    assert "has no effect" in selfcal("run", "SurfaceCalib-v0", "fixed", "--env", argument, code=2).stderr
    path = Path(write_suite())
    path.write_text(path.read_text().replace("distance = 3", argument))
    assert "has no effect" in selfcal("bench", path, "--out", "out", code=2).stderr


def test_records_of_format_1_open_whole(root, selfcal):
    folder = root / "tests" / "data" / "stored" / "results-folder"
    records = stored(folder)
    files = {path.stem: json.loads(path.read_text()) for path in folder.glob("*.json")}
    assert {key: record.stored for key, record in records.items()} == files
    assert len(records) == 3 and stored(folder / "pack.jsonl.gz") == records
    assert "model-based" in selfcal("report", folder, "--out", "report", "--no-pdf").stdout


def test_a_newer_format_is_refused_and_left_alone(write_suite, selfcal):
    Path("out").mkdir()
    Path("out", "0" * 24 + ".json").write_text('{"format": 99}')
    assert "Upgrade" in selfcal("bench", write_suite(), "--out", "out", code=2).stderr
    assert count() == 1


def test_a_result_names_the_commit_of_a_clone(root):
    head = subprocess.run(["git", "rev-parse", "HEAD"], cwd=root, capture_output=True, text=True).stdout
    assert package_versions().get("commit", "").rstrip("+") == (head[:10] if (root / ".git").exists() else "")
