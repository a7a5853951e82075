"""Sort the records of a suite by task, agent and seed, and give each a name of its own."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...loading import registry
from ...results import revisions
from ...results.jobs import digest, settings_scope
from ...results.store import Record

Cell = tuple[str, int]  # a task and a seed

OWN = "†"


class Results:
    """The records of one version of one suite.

    Attributes:
        runs: `runs[task][agent][seed]` is a record. Where one name covers several definitions of a task,
            or several versions or settings of an agent, each gets its own name. The records of several
            trainings stand as one, with their mean scores; see `separate`.
        trainings: how many each agent has.
        unmatched: the agents with runs that only some of their trainings have made. Those are not in `runs`.
        agents: every name.
        own: the names of the user's own agents: all but those that ship, under the names that they ship with.
        with_pairs: the agents that were told pairs of detectors.
        earlier: the records of code that has since been edited. They are not in `runs`.
    """

    def __init__(self, records: Iterable[Record]) -> None:
        records, self.earlier = revisions.split(records)
        records.sort(key=lambda record: (_natural(record["task"]["name"]), record["seed"]))
        self.suite, self.version = records[0]["task"]["suite"], records[0]["task"]["version"]
        specs = [record["task"] for record in records]
        tasks = _names([spec["name"] for spec in specs], specs, [None] * len(specs), _task_suffix)
        entries = [revisions.without_files(record["agent"]) for record in records]
        numbers = [entry.get("training", 1) for entry in entries]
        scopes = [(settings_scope(spec), number) for spec, number in zip(specs, numbers, strict=True)]
        agents = _names(_with_versions(records), entries, scopes, lambda agent: digest(agent)[:6])
        found: dict[tuple[str, str, int], dict[int, Record]] = defaultdict(dict)
        known = defaultdict(set)
        for task, agent, number, record in zip(tasks, agents, numbers, records, strict=True):
            found[task, agent, record["seed"]][number] = record
            known[agent].add(number)
        self.runs: dict[str, dict[str, dict[int, Record]]] = {}
        for (task, agent, seed), own in found.items():
            if own.keys() == known[agent]:  # a run that one training lacks is missing
                self.runs.setdefault(task, {}).setdefault(agent, {})[seed] = _merged(own)
        if not self.runs:
            raise ValueError(
                f"the trainings of {agents[0]} have no run in common; bench them on the same tasks"
            )
        self.unmatched = sorted({key[1] for key, own in found.items() if own.keys() != known[key[1]]})
        self.agents = sorted({agent for by_agent in self.runs.values() for agent in by_agent})
        self.trainings = {agent: len(known[agent]) for agent in self.agents}
        self.own = {agent for agent, entry in zip(agents, entries, strict=True) if not _ships(entry)}
        self.own &= set(self.agents)
        told = {agent for agent, record in zip(agents, records, strict=True) if record.get("pairs")}
        self.with_pairs = told & set(self.agents)

    def records(self) -> list[Record]:
        runs = (run for by_agent in self.runs.values() for own in by_agent.values() for run in own.values())
        return [record for run in runs for record in separate(run)]

    def task(self, name: str) -> dict[str, Any]:
        """A task's definition, as in its records."""
        by_seed = next(iter(self.runs[name].values()))
        return next(iter(by_seed.values()))["task"]

    def scores(self, agents: Sequence[str], cells: Sequence[Cell], key: str = "regret") -> np.ndarray:
        """(agents, cells), with NaN for a run that was not made."""
        found = [[self.runs[task].get(agent, {}).get(seed) for task, seed in cells] for agent in agents]
        return np.array([[score(run, key) if run else math.nan for run in runs] for runs in found])

    def samples(self, agent: str, cells: Sequence[Cell], key: str = "regret") -> np.ndarray:
        """The same for each training of one agent: (trainings, cells)."""
        runs, none = (
            [self.runs[t].get(agent, {}).get(seed) for t, seed in cells],
            [math.nan] * self.trainings[agent],
        )
        return np.transpose([[score(r, key) for r in separate(run)] if run else none for run in runs])

    def median(self, task: str, agent: str, key: str) -> float:
        """Over the agent's seeds; NaN if it has none."""
        runs = self.runs[task].get(agent, {}).values()
        return float(np.median([score(record, key) for record in runs])) if runs else math.nan

    def label(self, agent: str) -> str:
        """An agent's name, with marks if it was told pairs, and if it is the user's own."""
        return agent + " + pairs" * (agent in self.with_pairs) + OWN * (agent in self.own)

    def of(self, agent: str) -> dict[Cell, Record]:
        return {(t, seed): r for t, runs in self.runs.items() for seed, r in runs.get(agent, {}).items()}

    def every(self) -> list[Cell]:
        """The (task, seed) pairs that any agent has run."""
        return [(t, seed) for t, runs in self.runs.items() for seed in sorted(set().union(*runs.values()))]

    def harm_tasks(self) -> list[str]:
        """The tasks that are scored by harm, and not by regret."""
        return [task for task in self.runs if self.task(task).get("score") == "harm"]

    def cells(self) -> list[Cell]:
        """The (task, seed) pairs to rank by: all that have a regret.

        If no agent has run them all, they are those that every agent has run.
        """
        runs, harm = [self.of(agent) for agent in self.agents], self.harm_tasks()
        null = {cell for own in runs for cell, record in own.items() if math.isnan(score(record, "regret"))}
        cells = [cell for cell in self.every() if cell[0] not in harm and cell not in null]
        if any(all(cell in own for cell in cells) for own in runs):
            return cells
        return [cell for cell in cells if all(cell in own for own in runs)]


def score(record: Record, key: str) -> float:
    """A score as a float: the worst value for a failed run, infinity for never, NaN for undefined."""
    if record["error"]:
        return -math.inf if key == "gap_closed" else math.inf
    value = record["scores"].get(key) if key.startswith(("harm", "logical")) else record["scores"][key]
    return (math.inf if key.startswith("shots_to") else math.nan) if value is None else float(value)


def separate(run: Record) -> list[Record]:
    """The stored records behind one of `Results.runs`, in the order of their trainings."""
    return run["trainings"] if "trainings" in run and "checksum" not in run else [run]


def _merged(by_training: dict[int, Record]) -> Record:
    """One record for all, which has failed if any has. It is never stored, and has no checksum."""
    records = [by_training[number] for number in sorted(by_training)]
    if len(records) == 1:
        return records[0]
    first = next((record for record in records if record["error"]), records[0])
    columns = {key: [record["scores"].get(key) for record in records] for key in first["scores"] or ()}
    means = {key: None if None in values else float(np.mean(values)) for key, values in columns.items()}
    rest = {key: value for key, value in first.items() if key != "checksum"}
    return {**rest, "scores": means or None, "trainings": records}


def _ships(agent: dict[str, Any]) -> bool:
    return "code" not in agent and agent["name"] == agent["source"] and registry.is_shipped(agent["source"])


def _with_versions(records: list[Record]) -> list[str]:
    """Each record's agent name, with its version unless that is the current one."""

    def age(record: Record) -> tuple[float, list[str]]:
        return record.get("time", 0), _natural(str(record["agent"]["version"]))

    current = {record["agent"]["name"]: record["agent"]["version"] for record in sorted(records, key=age)}
    pairs = ((record["agent"]["name"], record["agent"]["version"]) for record in records)
    return [name if version == current[name] else f"{name} (version {version})" for name, version in pairs]


def _names(
    names: list[str], parts: list[dict], scopes: list[Any], suffix: Callable[[dict], str]
) -> list[str]:
    """The names of tasks or agents, with a suffix where a name is ambiguous within its scope."""
    variants = defaultdict(set)
    for name, part, scope in zip(names, parts, scopes, strict=True):
        variants[name, scope].add(digest(part))
    return [
        name + (f" ({suffix(part)})" if len(variants[name, scope]) > 1 else "")
        for name, part, scope in zip(names, parts, scopes, strict=True)
    ]


def _task_suffix(task: dict) -> str:
    return f"{task['budget']:.2g} shots, {digest(task)[:4]}"


def _natural(name: str) -> list[str]:
    """Sorts d=3 before d=11."""
    words = name.replace("=", " ").split()
    return [word.rjust(12, "0") if word.isdigit() else word.lower() for word in words]
