"""The shipped records are what the shipped agents give today, so that no `version` stays unraised."""

import functools

import numpy as np
import pytest

from selfcal_benchmarks import run
from selfcal_benchmarks.execution.worker import outcome_of
from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.results import store
from selfcal_benchmarks.suites.reader import built_in
from selfcal_benchmarks.verification.comparison import compare

AGENTS = sorted(filter(registry.is_shipped, registry.entry_points()))
# These amplify rounding errors, so that on another CPU than the pack's a run can go its own way.
AMPLIFYING = ("model-based", "pagd", "local-pagd", "ppo", "gate-rnn", "gate-map", "gate-attention")
SLOW = ("model-based", "ppo")


@functools.cache
def shipped():
    packs = filter(None, map(store.shipped, built_in()))
    return [record for pack in packs for record in store.load(pack, pytest.fail).values()]


def sample(name):
    """An agent's cheapest runs on the smallest code, one under a moving drift first."""
    own = [
        record
        for record in shipped()
        if record.agent.source == name
        and record.task.name in ("surface d=3 sinusoid", "surface d=3 step", "defects d=3")
    ]
    return sorted(
        own,
        key=lambda r: (r.task.suite == "frontier", r.task.budget, r.task.name, r.seed),
    )


def rerun(record, agent):
    task, settings = record.task, record.agent.settings
    result = run(task.env, agent, env=task.args, settings=settings, budget=task.budget, seed=record.seed)
    return outcome_of(result)


def gives_its_results(name, agent):
    """Whether one of its first runs repeats; or, if it amplifies rounding, whether they agree on average."""
    ratios = []
    for record in sample(name)[: 8 if name in AMPLIFYING else 1]:
        again = rerun(record, agent)
        if compare(record.task, record.outcome, again).state == "holds":
            return True
        ratios.append(again.score("regret") / record.outcome.scores["regret"])
    return name in AMPLIFYING and abs(np.log(ratios).mean()) < 0.1


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long if name in SLOW else ()) for name in AGENTS]
)
def test_an_agent_gives_its_shipped_results(name):
    agent = registry.load_agent(name)
    versions = {record.agent.version for record in shipped() if record.agent.source == name}
    assert versions == {getattr(agent, "version", 1)}, "renew its results; see docs/contributing.md"
    assert gives_its_results(name, agent), "raise its version, and renew its results"


def test_a_small_change_to_an_agent_is_seen():
    class Changed(registry.load_agent("spsa")):
        def tell(self, rates):
            super().tell(rates**1.02)

    assert not gives_its_results("spsa", Changed)


def test_every_shipped_result_names_a_commit_with_no_edits():
    assert all(record.versions["commit"].isalnum() for record in shipped()), "a plus marks edited code"


def test_every_null_has_its_reason():
    nulls = [
        (record, key) for record in shipped() for key, score in record.outcome.scores.items() if score is None
    ]
    assert nulls and all(record.outcome.missing[key] for record, key in nulls)
