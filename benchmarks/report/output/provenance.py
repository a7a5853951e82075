"""What each agent was tuned or trained on, and at what cost. Only shipped agents are ever imported."""

import functools
import json
from collections.abc import Sequence

import numpy as np

from ...loading import registry
from ...loading.registry import AgentFactory
from ...results import revisions
from ...results.records import Record
from ...suites.entries import stated_provenance
from ...suites.reader import Task, load_suite
from ...tables import Score, Table
from ...tuning import WIDENINGS, SearchSpace
from ...tuning import searches as searches_of
from ..ranking import coverage, task_names
from ..ranking.grouping import Results, separate

# The suite and the trials of the search behind each shipped preset, as in docs/agents/shipped.md.
SEARCHES = {"tuned": ("tuning", 30), "hardware": ("tuning-hardware", 18)}
SEARCHES |= dict.fromkeys(["defects", "few-updates", "chip"], ("tuning-frontier", 24))


def table(results: Results, agents: Sequence[str]) -> tuple[Table, list[str]]:
    """A row for each agent, and a note on each search that the rows name."""
    rows = []
    presets = set[str]()
    for agent in agents:
        records = list(results.of(agent).values())
        text, searches = _history(records)
        presets |= searches.keys()
        seconds = [spent for record in records if (spent := record.outcome.score("seconds")) is not None]
        million_shots = sum(searches.values()) // 10**6 or None
        median_seconds = Score(np.median(seconds)) if seconds else None
        version = str(records[0].agent.version)
        if code := revisions.label(records[0]):
            version += f", code {code}"
        rows.append([results.label(agent), text, million_shots, median_seconds, version])
    columns = ["agent", "tuned or trained on", "search: million shots, at most", "seconds a run", "version"]
    return Table("Tuning and training", columns, rows), [*map(_search_note, sorted(presets))]


def settings(results: Results, agents: Sequence[str]) -> Table:
    rows = []
    for agent in agents:
        envs: dict[str, dict[str, None]] = {}
        for record in (each for run in results.of(agent).values() for each in separate(run)):
            chosen = json.dumps(record.agent.settings, ensure_ascii=False)
            envs.setdefault(chosen, {})[record.task.env] = None
        rows += [[results.label(agent), ", ".join(names), chosen] for chosen, names in envs.items()]
    return Table("Each agent's settings", ["agent", "on", "settings"], rows)


def most_trials(preset: str, search_space: SearchSpace) -> int:
    return SEARCHES[preset][1] + WIDENINGS * len(search_space)


def _history(records: list[Record]) -> tuple[str, dict[str, int]]:
    """An agent's story, and for each preset that it owes to a search, the most shots that this took."""
    entry = records[0].agent
    if entry.is_users or not registry.is_shipped(entry.source):
        return next((record.provenance for record in records if record.provenance), "not stated"), {}
    agent = registry.load_agent(entry.source)
    if entry.version != getattr(agent, "version", 1):
        return "not stated: this release has another version of it", {}
    used = {_preset(agent, record) for record in records}
    space = getattr(agent, "search_space", {})
    parts = [stated_provenance(agent)]
    searches = {}
    for preset in SEARCHES if space else ():
        if tasks := [task for key, task in _searched(preset) if key in used]:
            shots = sum(len(task.seeds) * task.spec.budget for task in tasks)
            searches[preset] = most_trials(preset, space) * shots
            devices = dict.fromkeys(task_names.device(task.spec) for task in tasks)
            parts.append(f"Its {preset} preset is from a search on {' and '.join(devices)}.")
    if None in used:
        parts.append("It ran with settings that are no preset of this release; their source is not stated.")
    return " ".join(filter(None, parts)) or "No search.", searches


def _preset(agent: AgentFactory, record: Record) -> str | None:
    """The key of the preset that a run used; empty for the defaults, and `None` for other settings."""
    chosen = record.agent.settings
    presets = getattr(agent, "presets", {})
    task = record.task
    names = ("hardware", "tuned", "paper") if task.args.get("hardware") else ("tuned", "hardware", "paper")
    own = task.name.split(" d=")[0].replace(" ", "-")  # a family's preset has the family's name
    keys = (key for name in (own, *names) for key in (f"{name}/{task.env}", name))
    return next((key for key in keys if presets.get(key) == chosen), None) if chosen else ""


@functools.cache
def _searched(preset: str) -> list[tuple[str, Task]]:
    """The tasks of a search, each with the key of the preset that it gives: each env has its own."""
    found = searches_of(load_suite(SEARCHES[preset][0])).items()
    return [(key, task) for key, tasks in found if key.partition("/")[0] == preset for task in tasks]


def _search_note(preset: str) -> str:
    suite, trials = SEARCHES[preset]
    seeds = {seed for _, task in _searched(preset) for seed in task.seeds}
    return (
        f"Every shipped agent with a {preset} preset got the same search for it, on the suite {suite} and "
        f"{coverage.seeds(seeds)}: up to {trials} trials on each device, and up to {WIDENINGS} rounds that "
        "widen a range. Its cost is an upper bound in simulated shots, as if every round had tried every "
        "setting, and leaves out any training."
    )
