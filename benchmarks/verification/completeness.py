"""Whether a pack holds what its suites ask for: their tasks and seeds, all of them, and once each."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from selfcal_gym import ENV_IDS

from ..results.records import Record, digest, key_of
from ..suites.reader import Suite, built_in, load_suite
from .comparison import Verdict
from .trust import not_allowed


def entrant_of(record: Record) -> str:
    """The same for all records of one agent, whatever its settings on each env."""
    return digest([record.agent.name, record.agent.source, record.agent.version, record.agent.training])


class Coverage:
    """Knows the built-in suites, and the user's `own`, which cannot stand in for one of them."""

    def __init__(self, own: Suite | None) -> None:
        # A record's suite never reaches `load_suite`, which takes paths too.
        suites = [*([own] if own else []), *map(load_suite, built_in())]
        self.suites = {suite.name: suite for suite in suites}
        self._cells = {name: suite.cells() for name, suite in self.suites.items()}

    def misfit(self, record: Record) -> Verdict | None:
        """The verdict on a record that is no run of the suite that it claims."""
        task = record.task
        if record.key != key_of(record):
            return Verdict("differs", "its key is not that of its task, agent and seed")
        if (suite := self.suites.get(task.suite)) is None:
            return None
        if task.version != suite.version:
            reason = f"{suite.name} has version {suite.version} here, not {task.version}"
            return Verdict("unchecked", reason)
        if task.env not in ENV_IDS and task.suite not in built_in():
            envs = {each.spec.env for each in suite.tasks}
            if task.env not in envs:
                return Verdict("unchecked", not_allowed(task.env))
        if (task.key, record.seed) not in self._cells[suite.name]:
            return Verdict("differs", f"the suite {suite.name} has no such task and seed")
        return None

    def gaps(self, records: Sequence[Record]) -> Iterator[str]:
        """Each sign that an agent's records were picked from more."""
        groups: dict[tuple[str, str], list[Record]] = defaultdict(list)
        for record in records:
            groups[record.task.suite, entrant_of(record)].append(record)
        for (name, _), own in groups.items():
            who = f"{own[0].agent.name:.80} on {name:.80}"
            who += f", training {own[0].agent.training}," if own[0].agent.training > 1 else ""
            runs = Counter((record.task.key, record.seed) for record in own)
            if suite := self.suites.get(name):
                cells = _cells_for(suite, own[0].agent.name)
                made = len(cells & set(runs))
                wanted = len(cells)
            else:
                made = len(runs)
                wanted = own[0].suite_runs
            if made < wanted:
                yield f"{who} has {made:,} of {wanted:,} runs"
            settings = {(r.task.settings_scope, digest(r.agent.settings)) for r in own}
            whole = name in built_in() and wanted == len(self._cells[name])
            if max(runs.values()) > 1:
                yield f"{who} has several results of one run"
            elif whole and len(settings) > len(dict(settings)):
                yield f"{who} has several settings for one env"


def _cells_for(suite: Suite, agent: str) -> set[tuple[str, int]]:
    """All of a suite's runs, unless it gives this agent only some of its tasks."""
    tasks = [task for task in suite.tasks if agent in task.agent_names]
    return replace(suite, tasks=tasks or suite.tasks).cells()
