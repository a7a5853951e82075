"""The shipped records are what the shipped agents give today, so that no `version` stays unraised."""

import functools

import pytest

from selfcal_benchmarks import run
from selfcal_benchmarks.loading import registry
from selfcal_benchmarks.results import store
from selfcal_benchmarks.suites.reader import built_in
from selfcal_benchmarks.verification.comparison import judge, on_average, round_differently

AGENTS = sorted(filter(registry.is_shipped, registry.entry_points()))
# These amplify rounding, so on another CPU than the pack's they need many reruns.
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
        if record["agent"]["source"] == name
        and record["task"]["name"] in ("surface d=3 sinusoid", "surface d=3 step", "defects d=3")
    ]
    return sorted(
        own,
        key=lambda r: (r["task"]["suite"] == "frontier", r["task"]["budget"], r["task"]["name"], r["seed"]),
    )


def verdict(records, agent):
    """That of `selfcal verify` on the first record, without its worker processes."""
    made = {}

    def rerun(record, nudged):
        if (key := (record["key"], nudged)) not in made:
            task, prepare = record["task"], round_differently if nudged else None
            arguments = {
                "env": task["args"],
                "settings": record["agent"]["settings"],
                "budget": task["budget"],
            }
            result = run(task["env"], agent, **arguments, seed=record["seed"], prepare=prepare)
            made[key] = {"scores": {**result.scores, "harm": result.harm}, "curve": result.curve}
            made[key]["pairs"] = result.pairs
        return made[key]

    found = judge(records[0], rerun, records)
    return on_average(records, rerun) if found.state == "amplified" else found


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long if name in SLOW else ()) for name in AGENTS]
)
def test_an_agent_gives_its_shipped_results(name):
    agent = registry.load_agent(name)
    versions = {record["agent"]["version"] for record in shipped() if record["agent"]["source"] == name}
    assert versions == {getattr(agent, "version", 1)}, "renew the packs; see docs/contributing.md"
    state, reason = verdict(sample(name), agent)
    assert state == "holds", f"{reason}: raise its version, and renew the packs"


def test_the_packs_come_from_one_commit_and_every_null_has_its_reason():
    (commit,) = {record["versions"].get("commit", "") for record in shipped()}
    assert commit.isalnum(), "a plus marks edited code"
    nulls = [
        (record, key) for record in shipped() for key, score in record["scores"].items() if score is None
    ]
    assert nulls and all(record["missing"][key] for record, key in nulls)


def test_a_small_change_to_an_agent_is_seen():
    class Changed(registry.load_agent("pagd")):
        def tell(self, rates):
            super().tell(0.98 * rates)

    assert verdict(sample("pagd"), Changed).state == "differs"
