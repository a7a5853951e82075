"""Sort the records of a suite by task, agent and seed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec import structs

from selfcal_gym.files import Json

from ...loading import registry
from ...results import revisions
from ...results.records import AgentSpec, Record, Scores, TaskSpec, from_json
from . import labels

Cell = tuple[str, int]  # a task and a seed

OWN = "†"


class Averaged(Record, frozen=True, kw_only=True):
    """One run of several trainings, with their mean scores. It has failed if any has, and is never stored."""

    trainings: list[Record]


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

    def __init__(self, stored: Iterable[Record | dict[str, Json]]) -> None:
        typed = (each if isinstance(each, Record) else from_json(each) for each in stored)
        records, self.earlier = revisions.split(typed)
        records.sort(key=lambda record: (labels.natural(record.task.name), record.seed))
        self.suite = records[0].task.suite
        self.version = records[0].task.version
        tasks = labels.of_tasks(records)
        agents = labels.of_agents(records)
        found: dict[tuple[str, str, int], dict[int, Record]] = defaultdict(dict)  # each by its training
        trainings = defaultdict(set)
        for task, agent, record in zip(tasks, agents, records, strict=True):
            found[task, agent, record.seed][record.agent.training] = record
            trainings[agent].add(record.agent.training)

        self.runs: dict[str, dict[str, dict[int, Record]]] = {}
        unmatched = set()
        for (task, agent, seed), by_training in found.items():
            if by_training.keys() == trainings[agent]:
                self.runs.setdefault(task, {}).setdefault(agent, {})[seed] = _averaged(by_training)
            else:
                unmatched.add(agent)
        if not self.runs:
            raise ValueError(
                f"the trainings of {agents[0]} have no run in common; bench them on the same tasks"
            )

        self.unmatched = sorted(unmatched)
        self.agents = sorted({agent for by_agent in self.runs.values() for agent in by_agent})
        self.trainings = {agent: len(trainings[agent]) for agent in self.agents}
        ranked = [
            (agent, record) for agent, record in zip(agents, records, strict=True) if agent in self.trainings
        ]
        self.own = {agent for agent, record in ranked if not _ships(record.agent)}
        self.with_pairs = {agent for agent, record in ranked if record.outcome.pairs}

    def records(self) -> list[Record]:
        runs = (run for by_agent in self.runs.values() for own in by_agent.values() for run in own.values())
        return [record for run in runs for record in separate(run)]

    def task(self, name: str) -> TaskSpec:
        """A task's definition, as in its records."""
        by_seed = next(iter(self.runs[name].values()))
        return next(iter(by_seed.values())).task

    def scores(self, agents: Sequence[str], cells: Sequence[Cell], key: str = "regret") -> np.ndarray:
        """(agents, cells), with NaN for a run that was not made."""
        found = [[self.runs[task].get(agent, {}).get(seed) for task, seed in cells] for agent in agents]
        return np.array([[score(run, key) if run else math.nan for run in runs] for runs in found])

    def samples(self, agent: str, cells: Sequence[Cell], key: str = "regret") -> np.ndarray:
        """The same for each training of one agent: (trainings, cells)."""
        runs = [self.runs[t].get(agent, {}).get(seed) for t, seed in cells]
        none = [math.nan] * self.trainings[agent]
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
        return [task for task in self.runs if self.task(task).score == "harm"]

    def cells(self) -> list[Cell]:
        """The (task, seed) pairs to rank by: all that have a regret.

        If no agent has run them all, they are those that every agent has run.
        """
        runs = [self.of(agent) for agent in self.agents]
        harm = self.harm_tasks()
        null = {cell for own in runs for cell, record in own.items() if math.isnan(score(record, "regret"))}
        cells = [cell for cell in self.every() if cell[0] not in harm and cell not in null]
        if any(all(cell in own for cell in cells) for own in runs):
            return cells
        return [cell for cell in cells if all(cell in own for own in runs)]


def score(record: Record, key: str) -> float:
    """A score as a float: the worst value for a failed run, infinity for never, NaN for undefined."""
    if record.outcome.error:
        return -math.inf if key == "gap_closed" else math.inf
    value = record.outcome.score(key)
    if value is None:
        return math.inf if key.startswith("shots_to") else math.nan
    return float(value)


def separate(run: Record) -> list[Record]:
    """The stored records behind one of `Results.runs`, in the order of their trainings."""
    return run.trainings if isinstance(run, Averaged) else [run]


def _averaged(by_training: dict[int, Record]) -> Record:
    records = [by_training[number] for number in sorted(by_training)]
    if len(records) == 1:
        return records[0]
    first = next((record for record in records if record.outcome.error), records[0])
    means: Scores = {}
    for name in first.outcome.scores or ():
        scores = [record.outcome.score(name) for record in records]
        means[name] = None if None in scores else float(np.mean(np.array(scores)))
    outcome = structs.replace(first.outcome, scores=means)
    return Averaged(**{**structs.asdict(first), "outcome": outcome}, trainings=records)


def _ships(agent: AgentSpec) -> bool:
    return not agent.is_users and agent.name == agent.source and registry.is_shipped(agent.source)
