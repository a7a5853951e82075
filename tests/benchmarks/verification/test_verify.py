"""`selfcal verify`: what it refuses to run, what it calls incomplete, and what it catches."""

import copy
import gzip
import json
import re
from pathlib import Path

import pytest
from msgspec import structs

from selfcal_benchmarks.execution import pool, worker
from selfcal_benchmarks.execution.messages import Unavailable
from selfcal_benchmarks.report.charts import breakdown
from selfcal_benchmarks.report.charts.kinds import BEST
from selfcal_benchmarks.report.output.leaderboard import Leaderboard
from selfcal_benchmarks.report.ranking import Results
from selfcal_benchmarks.results import store
from selfcal_benchmarks.results.records import checksum_of, digest, record_of
from selfcal_benchmarks.results.shipped import records_of
from selfcal_benchmarks.suites.reader import load_suite
from selfcal_benchmarks.verification import verify
from selfcal_benchmarks.verification.completeness import Coverage
from selfcal_benchmarks.verification.trust import Permissions


def resealed(stored, path, value):
    """With the field at a dotted path set, as an author with a text editor would."""
    stored = copy.deepcopy(stored)
    *parents, name = path.split(".")
    owner = stored
    for parent in parents:
        owner = owner[parent]
    owner[name] = value(owner[name]) if callable(value) else value
    stored["key"] = digest([stored["task"], stored["agent"], stored["seed"]])
    return {**stored, "checksum": checksum_of(stored)}


def execute(self, job):
    *_, reply = worker.replies(job)
    if isinstance(reply, Unavailable):
        raise ValueError(reply.reason)
    return record_of(job, reply.outcome, {"stim": "9"})


def write_pack(records):
    path = Path("pack.jsonl.gz")
    path.write_bytes(gzip.compress("\n".join(map(json.dumps, records)).encode()))
    return path


@pytest.fixture
def records(write_suite, monkeypatch):
    """Makes the JSON of a small suite's. Runs and reruns stay in this process."""
    monkeypatch.setattr(pool.Pool, "execute", execute)
    return lambda agents='["pagd"]', **more: [
        execute(None, job).stored for job in load_suite(write_suite(agents, **more)).jobs()
    ]


@pytest.fixture
def check(selfcal):
    def call(records, *arguments, code):
        return " ".join(selfcal("verify", write_pack(records), *arguments, code=code).stdout.split())

    return call


def test_honest_records_hold_and_a_seed_repeats_the_sample(records, check):
    own = records('["pagd", "fixed"]', seeds=4, extra="logical = 300")
    shown = check(own, "--sample", 2, code=0)
    assert "Reran 2 of 8" in shown and "pagd" in shown and "fixed" in shown and "no built-in suite" in shown
    again = check(own, "--sample", 2, "--seed", shown.split("--seed ")[1].split()[0], code=0)
    assert (
        re.findall(r"(\w+) Surface\S+ d=3 (\d)", again)
        == re.findall(r"(\w+) Surface\S+ d=3 (\d)", shown)
        != []
    )


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("scores.regret", lambda x: 0.9 * x, "regret is"),
        ("scores.fixed_rate", lambda x: 1.001 * x, "fixed_rate is"),
        ("scores.regret", None, "regret is null"),
        ("scores.shots_to_90", 1000, "shots_to_90 is 1000"),
        ("scores.logical_fixed", lambda x: x / 10, "logical_fixed is"),
        ("error", "ValueError: no", "stored as failed"),
        ("agent.settings", {"radios": 1}, "the rerun failed"),
        ("scores.regret", "0.1", "got `str` - at `$.outcome.scores"),
        ("curve", None, "neither an error nor"),
        ("task.budget", "much", "got `str` - at `$.task.budget`"),
        ("task.suite", "quick", "no such task and seed"),
    ],
)
def test_an_altered_record_does_not_hold(records, check, path, value, message):
    (record,) = records(seeds=1, extra=f"version = {load_suite('quick').version}\nlogical = 2000")
    assert message in check([resealed(record, path, value)], code=1)


def test_a_rerun_that_strays_is_decided_by_fresh_seeds(records, check):
    strayed = [
        resealed(record, "curve.rate", lambda column: column[::-1]) for record in records('["spsa"]', seeds=3)
    ]
    assert "fresh seeds agree" in check(strayed, code=0)
    faked = [resealed(record, "scores.regret", lambda x: 0.8 * x) for record in strayed]
    assert "below those of 20 fresh seeds" in check(faked, code=1)


def test_a_result_that_relied_on_an_earlier_releases_defaults_is_not_called_false(records, check):
    record = resealed(records(seeds=1)[0], "versions", {"selfcal-gym": "0.3.0"})
    assert "a default of its release" in check([resealed(record, "agent.settings", {})], code=3)


@pytest.mark.parametrize("env", ["marker:Env-v0", "marker.py:Env-v0"])
def test_a_strangers_suite_imports_only_what_the_user_allows(records, check, env):
    Path("marker.py").write_text("open('ran', 'w').close()")
    own = records(seeds=1)
    Path("theirs.toml").write_text(f'name = "mine"\n{Path("mine.toml").read_text()}[[tasks]]\nenv = "{env}"')
    check(own, "--suite", "theirs.toml", code=0)
    assert "--envs" in check([*own, resealed(own[0], "task.env", env)], "--suite", "theirs.toml", code=3)
    assert not Path("ran").exists()
    check(own, "--suite", "theirs.toml", "--envs", env, code=2)
    assert Path("ran").exists()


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
        ("task.env", "marker:Env-v0", "is not shipped"),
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
    own = [execute(None, job).stored for job in load_suite("own.toml").jobs(["pagd"])]
    assert "--suite" in check(own, code=3)
    check(own, "--suite", "own.toml", code=0)


def test_picked_records_are_incomplete():
    own = load_suite("quick").jobs(["pagd"])
    other = structs.replace(own[0], agent=structs.replace(own[0].agent, settings={"shots": 7}))
    gaps = [list(Coverage(None).gaps(each)) for each in (own, own[1:], [*own, other], [other, *own[1:]])]
    ends = [
        f"{len(own) - 1} of {len(own)} runs",
        "several results of one run",
        "several settings for one env",
    ]
    assert gaps == [[], *([f"pagd on quick has {end}"] for end in ends)]


@pytest.mark.parametrize("suite", ["quick", "paper"])
def test_a_whole_suite_is_complete_and_may_be_rerun(suite):
    jobs, permissions = load_suite(suite).jobs(), Permissions([], {}, None, 1)
    assert not list(Coverage(None).gaps(jobs))
    assert all(permissions.job(record).key == record.key for record in records_of(suite))


def test_an_incomplete_pack_is_not_verified(records, check):
    assert "has 1 of 2 runs" in check(records()[:1], code=3)


@pytest.mark.parametrize(
    "command", [["verify"], ["report"], ["pack", "--out", "out.jsonl.gz"]], ids=lambda c: c[0]
)
def test_bad_packs(selfcal, monkeypatch, command):
    whole = gzip.decompress(store.shipped("quick").read_bytes())
    monkeypatch.setattr(store, "MAX_PACK_BYTES", len(whole) - 1)
    monkeypatch.setattr(store, "MAX_RECORD_BYTES", 10_000)
    for data, message in [
        (b"text", "no pack"),
        (gzip.compress(b" " * 10_001), "result is over the limit"),
        (gzip.compress(whole), "unzips to more than the limit"),
        (gzip.compress(b""), "no results"),
    ]:
        Path("pack").write_bytes(data)
        assert message in selfcal(*command, "pack", code=2).stderr


def test_an_absurd_budget_meets_the_time_limit(write_suite):
    record = execute(None, load_suite(write_suite('["fixed"]', seeds=1)).jobs()[0]).stored
    pack = write_pack([resealed(resealed(record, "task.budget", 10**12), "agent.settings", {"shots": 1})])
    found = verify.verify(pack, 1, 0, Permissions([], {}, None, 0.2), Coverage(None))
    assert found.state == "unchecked" and "time limit" in found.reruns[0][1].reason


def test_an_entry_with_pairs_is_marked_ranked_with_the_others_and_cannot_hide_it(write_suite, records, check):
    path = Path(write_suite('["fixed", "masked-spsa", "gate-rule"]'))
    path.write_text(path.read_text().replace("distance = 3", "distance = 3, pairs = true"))
    own = [execute(None, job).stored for job in load_suite(str(path)).jobs()]
    table = Leaderboard(own)
    assert (table[2]["rank"], table[2]["agent"]) == ("3", "fixed")
    assert "These do: gate-rule, masked-spsa." in str(table)
    results = Results(records_of("pairs"))
    winners = breakdown.by_device(results, ["model-based", "gate-rule", "learned", "fixed"]).marks == BEST
    assert winners.sum(axis=1).tolist() == [2, 0, 0, 0]
    check(own, "--suite", path, "--sample", 3, code=0)
    hidden = [resealed(record, "pairs", False) for record in own]
    assert "misstates" in check(hidden, "--suite", path, "--sample", 3, code=1)


@pytest.mark.parametrize("suite", ["quick", "standard", "hardware", "pairs", "frontier", "stress", "paper"])
def test_every_shipped_result_can_be_rerun_without_options(suite):
    permissions = Permissions([], {}, None, time_limit=600)
    records = records_of(suite)
    assert records
    for record in records:
        job = permissions.job(record)
        assert (job.task, job.seed) == (record.task, record.seed)
