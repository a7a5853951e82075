"""Whether a pack holds what its suites ask for: their tasks and seeds, all of them, and once each."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..results.jobs import digest, settings_scope, task_key
from ..results.store import Record
from ..suites.reader import Suite, built_in, load_suite
from .comparison import Verdict


def entrant_of(record: Record) -> str:
    """The same for all records of one agent, whatever its settings on each env."""
    return digest([record["agent"].get(key) for key in ("name", "source", "version", "code", "training")])


class Coverage:
    """Knows the built-in suites, and the user's `own`, which cannot stand in for one of them."""

    def __init__(self, own: Suite | None) -> None:
        # A record's suite never reaches `load_suite`, which takes paths too.
        suites = [*([own] if own else []), *map(load_suite, built_in())]
        self.suites = {suite.name: suite for suite in suites}
        self._cells = {name: suite.cells() for name, suite in self.suites.items()}

    def misfit(self, record: Record) -> Verdict | None:
        """The verdict on a record that is no run of the suite that it claims."""
        task = record["task"]
        if (suite := self.suites.get(task["suite"])) is None:
            return None
        if task["version"] != suite.version:
            reason = f"{suite.name} has version {suite.version} here, not {task['version']}"
            return Verdict("unchecked", reason)
        if (task_key(task), record["seed"]) not in self._cells[suite.name]:
            return Verdict("differs", f"the suite {suite.name} has no such task and seed")
        return None

    def gaps(self, records: Sequence[Record]) -> Iterator[str]:
        """Each sign that an agent's records were picked from more."""
        groups: dict[tuple[str, str], list[Record]] = defaultdict(list)
        for record in records:
            groups[record["task"]["suite"], entrant_of(record)].append(record)
        for (name, _), own in groups.items():
            who = f"{own[0]['agent']['name']:.80} on {name:.80}"
            who += f", training {own[0]['agent']['training']}," if "training" in own[0]["agent"] else ""
            runs = Counter((task_key(record["task"]), record["seed"]) for record in own)
            if suite := self.suites.get(name):
                cells = _cells_for(suite, own[0]["agent"]["name"])
                made, wanted = len(cells & set(runs)), len(cells)
            else:
                made, wanted = len(runs), own[0].get("suite_runs", 0)
            if isinstance(wanted, int) and made < wanted:
                yield f"{who} has {made:,} of {wanted:,} runs"
            settings = {(settings_scope(r["task"]), digest(r["agent"]["settings"])) for r in own}
            whole = name in built_in() and wanted == len(self._cells[name])
            if max(runs.values()) > 1:
                yield f"{who} has several results of one run"
            elif whole and len(settings) > len(dict(settings)):
                yield f"{who} has several settings for one env"


def _cells_for(suite: Suite, agent: str) -> set[tuple[str, int]]:
    """All of a suite's runs, unless it gives this agent only some of its tasks."""
    tasks = [task for task in suite.tasks if agent in task.agent_names]
    return replace(suite, tasks=tasks or suite.tasks).cells()
