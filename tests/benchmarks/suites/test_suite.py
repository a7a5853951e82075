import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks import run
from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.results import store
from selfcal_benchmarks.suites.reader import load_suite
from selfcal_benchmarks.suites.task_filter import matching, option_for


def keys(suite):
    return [job.key for job in load_suite(suite).jobs()]


@pytest.mark.parametrize("name", ["quick", "standard", "paper"])
def test_shipped_results_are_those_of_the_suite_as_it_stands(name):
    records = store.load(store.shipped(name), pytest.fail)
    assert set(records) == set(keys(name))
    assert not any(record.outcome.error for record in records.values())


def test_tuning_shares_no_seed_with_a_leaderboard():
    tuning, *others = (
        {job.seed for job in load_suite(name).jobs(["fixed"])} for name in ("tuning", "quick", "standard")
    )
    assert tuning and not tuning & set.union(*others)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_suite_reads_alike_however_it_was_saved(write_suite, encoding):
    path = Path(write_suite(extra="# café"))
    clean = keys(str(path))
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert keys(str(path)) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgit", "Did you mean 'budget'"),
        ("args", "arg", "Did you mean 'args'"),
        ("distance", "distanse", "Did you mean 'distance'"),
        ("SurfaceCalib", "SurfaceCal", "Did you mean 'SurfaceCalib-v0'"),
        ("model-based", "modelbased", "Did you mean 'model-based'"),
        ('"fixed"', '{ agent = "spsa", settings = { radios = 1 } }', "Did you mean 'radius'"),
        ('"fixed"', '"strangers:Missing"', "cannot load agent"),
        ("distance = 3", "distance = 1", "distance must be"),
        ("distance = 3", "distance = nan", "only finite numbers"),
        ("budget", 'score = "hram"\nbudget', "Did you mean 'harm'"),
        ("30_000", "-1", "budget must be"),
        ("[0, 1]", "5", "Expected `array`, got `int` - at `seeds`"),
        ("[[tasks]]", "[[tasks", "line 5"),
    ],
)
def test_mistakes_are_refused_before_any_work(write_suite, selfcal, old, new, message):
    path = Path(write_suite())
    path.write_text(path.read_text().replace(old, new))
    assert message in selfcal("bench", path, "--out", "out", code=2).stderr
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("30_000", "3e4", True),
        ("budget", "time_limit = 5\nbudget", True),
        ("30_000", "30_001", False),
        ("budget", 'score = "regret"\nbudget', True),
        ("budget", 'score = "harm"\nbudget', False),
        ("budget", "version = 2\nbudget", False),
        ("distance = 3", "distance = 3, rounds = 2", False),
        ('"fixed"', '{ agent = "fixed", settings = { shots = 5 } }', False),
    ],
)
def test_the_key_follows_what_changes_a_result(write_suite, old, new, same):
    path = Path(write_suite('["fixed"]'))
    before = keys(str(path))
    path.write_text(path.read_text().replace(old, new))
    assert (keys(str(path)) == before) == same


def test_a_circuit_counts_by_its_content(tmp_path, repetition_code):
    suite = tmp_path / "s.toml"
    suite.write_text('agents = ["fixed"]\n[[tasks]]\nenv = "StimCalib-v0"\nargs = { circuit = "a.stim" }')
    found = []
    for circuit in (repetition_code, repetition_code.flattened()):
        circuit.to_file(tmp_path / "a.stim")
        found.append(keys(str(suite)))
    assert found[0] != found[1]


def test_the_key_follows_a_shipped_agents_version(write_suite, monkeypatch):
    suite = write_suite('["fixed"]')
    before = keys(suite)
    monkeypatch.setattr(registry.load_agent("fixed"), "version", 99, raising=False)
    assert not set(before) & set(keys(suite))


def test_each_seed_has_its_own_device(write_suite):
    rates = set()
    for job in load_suite(write_suite('["fixed"]', 3)).jobs():
        # At one offset from the setpoint, only the devices' sensitivities can differ.
        device = run(job.task.env, "fixed", env=job.task.args, budget=1, seed=job.seed).device
        rates.add(round(device.expected_rates(device.setpoint + 0.2).mean(), 9))
    assert len(rates) == 3


def test_an_agent_cannot_spoil_the_problem():
    def vandal(problem, seed):
        agent = registry.load_agent("fixed")(problem, seed)
        problem.incidence.data = 0 * problem.incidence.data
        return agent

    assert run("SurfaceCalib-v0", vandal, budget=10_000).device.problem.incidence.data.min() > 0


HEIRS = """
from selfcal_agents import SPSA
class Heir(SPSA): pass
class Wide(SPSA):
    def __init__(self, problem, seed, radius=0.3, **more):
        super().__init__(problem, seed, radius=radius, **more)
class Sly(SPSA):
    def __init__(self, problem, seed, **more): super().__init__(problem, seed, **{"radius": 0.3, **more})
class Own(Wide):
    presets = {"tuned": {"radius": 0.2}}
class Rough(Wide):
    presets = {"tuned": {"radius": 0.2}, "hardware": {"radius": 0.1}}
"""


@pytest.mark.parametrize(
    ("agent", "preset", "settings", "note"),
    [
        ("heirs:Wide", "tuned", {}, "its own defaults, not with the tuned preset of SPSA"),
        ("heirs:Sly", "tuned", {}, "its own defaults"),
        ("heirs:Heir", "tuned", registry.load_agent("spsa").presets["tuned"], "inherits from SPSA"),
        ("heirs:Own", "tuned", {"radius": 0.2}, None),
        ("heirs:Rough", "hardware", {"radius": 0.1}, None),
        ("heirs:Own", "hardware", {"radius": 0.2}, "no hardware preset, and runs with its tuned preset"),
        ("strangers:Still", "hardware", {}, "no hardware preset, and runs with its defaults"),
    ],
)
def test_a_preset_that_is_not_the_agents_own_is_announced(write_suite, agent, preset, settings, note):
    Path("heirs.py").write_text(HEIRS)
    (job,) = load_suite(write_suite(seeds=1, extra=f'preset = "{preset}"')).jobs([agent])
    assert job.agent.settings == settings
    assert note in job.note if note else not job.note


def test_a_preset_asked_for_by_name_leaves_a_subclasss_default_alone(write_suite):
    Path("heirs.py").write_text(HEIRS)
    with pytest.warns(UserWarning, match="Wide keeps its own radius"):
        settings = registry.settings_for(registry.load_agent("heirs:Wide"), "SurfaceCalib-v0", "tuned", {})
    assert set(registry.load_agent("spsa").presets["tuned"]) - set(settings) == {"radius"}


@pytest.mark.parametrize(
    ("patterns", "count"),
    [
        ("d=3", 5),
        ("d=1*", 10),
        ("step surface", 6),
        ("bb", 10),
        ("*walk,Rydberg", 13),
        (["BB code=72 step"], 1),
    ],
)
def test_tasks_are_chosen_by_words_or_globs(patterns, count):
    assert len(load_suite("standard").only(patterns).tasks) == count


@given(st.sets(st.sampled_from(["a", "a long", "code=[1, 2]", "code=[1, 3]", "it's *", "$x"]), min_size=1))
def test_the_suggested_option_chooses_those_tasks(chosen):
    names = ["a", "a long", "code=[1, 2]", "code=[1, 3]", "it's *", "$x"]
    assert matching(shlex.split(option_for(sorted(chosen)))[1], names) == chosen
