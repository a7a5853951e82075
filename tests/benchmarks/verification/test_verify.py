"""`selfcal verify`: what it refuses to run, what it calls incomplete, and what it catches."""

import copy
import gzip
from pathlib import Path

import pytest

from selfcal_benchmarks.execution import pool, worker
from selfcal_benchmarks.report.charts import breakdown
from selfcal_benchmarks.report.charts.kinds import BEST
from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.report.ranking import Results
from selfcal_benchmarks.results import store
from selfcal_benchmarks.results.shipped import records_of
from selfcal_benchmarks.suites.reader import load_suite
from selfcal_benchmarks.verification import verify
from selfcal_benchmarks.verification.completeness import Coverage
from selfcal_benchmarks.verification.trust import Admission


def resealed(record, path=None, value=None):
    """With the field at a dotted path set, as an author with a text editor would."""
    record = copy.deepcopy({key: part for key, part in record.items() if key not in ("key", "checksum")})
    if path:
        *parents, name = path.split(".")
        owner = record
        for parent in parents:
            owner = owner[parent]
        owner[name] = value(owner[name]) if callable(value) else value
    return store.sealed(record)


def execute(self, job):
    found = worker.outcome(job)
    if "unavailable" in found:
        raise ValueError(found["unavailable"])
    parts = {"task": job.task, "agent": job.agent, "seed": job.seed, "versions": {"stim": "9"}}
    return store.sealed({**parts, "error": None, "scores": None, "curve": None, **found, **job.remarks})


@pytest.fixture
def records(write_suite, monkeypatch):
    """Makes those of a small suite. Runs and reruns stay in this process."""
    monkeypatch.setattr(pool.Pool, "execute", execute)
    return lambda agents='["pagd"]', **more: [
        execute(None, job) for job in load_suite(write_suite(agents, **more)).jobs()
    ]


@pytest.fixture
def check(selfcal):
    def call(records, *arguments, code):
        store.pack(records, Path("pack.jsonl.gz"))
        return " ".join(selfcal("verify", "pack.jsonl.gz", *arguments, code=code).stdout.split())

    return call


def test_honest_records_hold_and_a_seed_repeats_the_sample(records, check):
    own = records('["pagd", "fixed"]', seeds=4, extra="logical = 300")
    shown = check(own, "--sample", 2, code=0)
    assert "Reran 2 of 8" in shown and "pagd" in shown and "fixed" in shown and "no built-in suite" in shown
    assert check(own, "--sample", 2, "--seed", shown.split("--seed ")[1].split()[0], code=0) == shown


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("scores.regret", lambda x: 0.9 * x, "regret is"),
        ("scores.regret", lambda x: 0.995 * x, "rounding does not explain it"),
        ("scores.regret", None, "regret is null"),
        ("scores.shots_to_90", 1000, "shots_to_90 is 1000"),
        ("scores.logical_fixed", lambda x: x / 10, "logical_fixed is"),
        ("curve.rate", lambda column: column[:-1], "curve parts"),
        ("curve.fixed_rate", lambda column: [2 * x for x in column], "curve parts"),
        ("error", "ValueError: no", "stored as failed"),
        ("agent.settings", {"radios": 1}, "the rerun failed"),
        ("scores.regret", "0.1", "not all numbers"),
        ("curve", None, "neither an error nor"),
        ("task.budget", "much", "no valid budget"),
        ("task.suite", "quick", "no such task and seed"),
    ],
)
def test_an_altered_record_does_not_hold(records, check, path, value, message):
    (record,) = records(seeds=1, extra=f"version = {load_suite('quick').version}\nlogical = 2000")
    assert message in check([resealed(record, path, value)], code=1)


def test_other_versions_are_named_as_a_cause(records, check):
    record = resealed(records(seeds=1)[0], "versions", {"selfcal-gym": "0.1.0", "stim": "1"})
    shown = check([resealed(record, "scores.regret", 0.1)], code=1)
    assert "stim 1 (here 9)" in shown and "folded shot noise" in shown


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("agent.source", "marker:A", "is not shipped"),
        ("agent.source", "marker.py:A", "is not shipped"),
        ("agent.version", 99, "not 99"),
        ("agent.settings", {"output": "marker.py"}, "may name a file"),
        ("agent.settings", {"radius": ["marker"]}, "may name a file"),
        ("task.env", "marker:Env-v0", "unknown env"),
        ("task.args.drift", "step+marker:A", "names code"),
        ("task.args.drift", ["step", [{"name": "marker:A"}]], "names code"),
        ("task.args.circuit", "marker.py", "names a file"),
        ("task.args.record", "marker", "names a file"),
        ("task.args.pulse", "marker", "names a file"),
        ("task.args.distance", 10**6, "exceed the limit"),
        ("task.suite", "quick", "quick has version"),
    ],
)
def test_what_cannot_be_checked_safely_does_not_hold(records, check, path, value, message):
    Path("marker.py").write_text("open('ran', 'w').close()")
    first, second = records()
    assert message in check([first, resealed(second, path, value)], code=3)
    assert not Path("ran").exists()


def test_another_packages_entry_point_is_not_loaded(records, check, monkeypatch):
    from importlib.metadata import EntryPoint

    from selfcal_benchmarks.loading import registry

    record = resealed(records(seeds=1)[0], "agent.source", "theirs")
    monkeypatch.setitem(registry.entry_points(), "theirs", EntryPoint("theirs", "strangers:Still", ""))
    assert "is not shipped" in check([record], code=3)


def test_what_the_user_passes_is_run(records, check):
    from selfcal_agents.gate_ppo.network import SHIPPED

    own = records('["strangers:Still"]', seeds=1)
    check(own, code=3)
    check(own, "--agents", "strangers:Still", code=0)
    by_value = resealed(resealed(own[0], "agent.source", "Still"), "agent.name", "Mine")
    check([by_value], "--agents", "Mine=strangers:Still", code=0)
    trained = resealed(records('["gate-ppo"]', seeds=1)[0], "agent.settings.weights", "theirs")
    check([trained], code=3)
    check([trained], "--agent", f"weights={SHIPPED}", code=0)


def test_a_suite_supplies_its_circuit(records, check, repetition_code):
    repetition_code.to_file("c.stim")
    Path("own.toml").write_text(
        'seeds = [0]\nbudget = 9000\n[[tasks]]\nenv = "StimCalib-v0"\nargs = { circuit = "c.stim" }'
    )
    own = [execute(None, job) for job in load_suite("own.toml").jobs(["pagd"])]
    assert "--suite" in check(own, code=3)
    check(own, "--suite", "own.toml", code=0)


def test_picked_records_are_incomplete():
    own = [vars(job) for job in load_suite("quick").jobs(["pagd"])]
    other = {**own[0], "agent": {**own[0]["agent"], "settings": {"shots": 7}}}
    gaps = [list(Coverage(None).gaps(each)) for each in (own, own[1:], [*own, other], [other, *own[1:]])]
    ends = [
        f"{len(own) - 1} of {len(own)} runs",
        "several results of one run",
        "several settings for one env",
    ]
    assert gaps == [[], *([f"pagd on quick has {end}"] for end in ends)]


@pytest.mark.parametrize("suite", ["quick", "paper"])
def test_a_whole_suite_is_complete_and_may_be_rerun(suite):
    jobs, admission = load_suite(suite).jobs(), Admission([], {}, None, 1)
    assert not list(Coverage(None).gaps([vars(job) for job in jobs]))
    assert all(admission.job(vars(job)).key == job.key for job in jobs)


def test_an_incomplete_pack_is_not_verified(records, check):
    assert "has 1 of 2 runs" in check(records()[:1], code=3)


def test_bad_packs(selfcal, monkeypatch):
    monkeypatch.setattr(verify, "MAX_BYTES", 100)
    for data, message in [
        (b"text", "no pack"),
        (gzip.compress(b" " * 101), "limit"),
        (gzip.compress(b""), "no results"),
    ]:
        Path("pack").write_bytes(data)
        assert message in selfcal("verify", "pack", code=2).stderr


def test_an_absurd_budget_meets_the_time_limit(write_suite):
    record = execute(None, load_suite(write_suite('["fixed"]', seeds=1)).jobs()[0])
    store.pack([resealed(resealed(record, "task.budget", 10**12), "agent.settings", {"shots": 1})], Path("p"))
    found = verify.verify(Path("p"), 1, 0, Admission([], {}, None, 0.2), Coverage(None))
    assert found.state == "unchecked" and "time limit" in found.reruns[0][1].reason


def test_an_entry_with_pairs_is_marked_ranked_apart_and_cannot_hide_it(write_suite, records, check):
    path = Path(write_suite('["fixed", "masked-spsa", "gate-rule"]'))
    path.write_text(path.read_text().replace("distance = 3", "distance = 3, pairs = true"))
    own = [execute(None, job) for job in load_suite(str(path)).jobs()]
    table = Leaderboard(own)
    assert [row["rank"].replace("=", "") for row in table][::2] == ["1 with pairs", "1"]
    assert table[2]["agent"] == "fixed" and "ranked by itself" in str(table)
    results = Results(records_of("pairs"))
    winners = breakdown.by_device(results, ["model-based", "gate-rule", "learned", "fixed"]).marks == BEST
    assert winners.all(axis=1).tolist() == [True, False, True, False]
    check(own, "--suite", path, "--sample", 3, code=0)
    hidden = [resealed(record, "pairs", False) for record in own]
    assert "misstates" in check(hidden, "--suite", path, "--sample", 3, code=1)
