"""Rank agents from a script or a notebook."""

import contextlib
import functools
import os
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .loading.registry import AgentFactory

if TYPE_CHECKING:
    from .report.output.leaderboard import Leaderboard
    from .suites.suite_file import AgentTable


def rank(
    suite: str | os.PathLike[str],
    agents: AgentFactory,
    out: str | os.PathLike[str] | None = None,
    *,
    tasks: str | Sequence[str] | None = None,
    workers: int | None = None,
    retry_failed: bool = False,
) -> "Leaderboard":
    """Run agents on a suite, and rank them among its shipped results.

    Args:
        suite: a built-in suite, the id of one of its tasks, or a TOML file.
        agents: one, a list, or a mapping from the names to show. Each is a name as on the command line, a
            class, or another factory of `(problem, seed)`, such as the result of `selfcal_gym.rl.as_agent`.
            In a mapping, a list holds several trainings of one method, which make one row.
        out: the folder that keeps the results, so that a second call runs only what has changed.
            Without it nothing is kept.
        tasks: run only the tasks with these words or globs in their names.
        workers: local processes; by default one for each core.
        retry_failed: run stored failures again.

    Returns:
        The leaderboard. Print it, or index it by an agent's name or place.

    >>> table = rank("quick", "masked-spsa", tasks="d=3 step", workers=1)
    >>> table["masked-spsa"]["regret"] < table["fixed"]["regret"]
    True
    """
    # Every worker imports this package, and needs none of these.
    from .execution.bench import bench
    from .report.output.leaderboard import Leaderboard
    from .results.shipped import with_reference
    from .suites.reader import load_suite

    jobs = load_suite(os.fspath(suite)).jobs(_entries(agents))
    warn = functools.partial(print, file=sys.stderr)
    with tempfile.TemporaryDirectory() if out is None else contextlib.nullcontext(out) as folder:
        records = bench(
            jobs, Path(folder), tasks=tasks, workers=workers, retry_failed=retry_failed, warn=warn
        )
    return Leaderboard(with_reference(records))


def _entries(agents: AgentFactory) -> list["AgentTable"]:
    from .suites.entries import Entrant, from_object, trainings_of

    if isinstance(agents, str) or callable(agents) or not isinstance(agents, Iterable):
        agents = [agents]
    pairs = agents.items() if isinstance(agents, Mapping) else [(None, agent) for agent in agents]
    entries: dict[str, list[str | Entrant]] = {}
    for name, agent in pairs:
        trainings = agent if name is not None and isinstance(agent, list | tuple) else [agent]
        entrants = [each if isinstance(each, str) else from_object(each) for each in trainings]
        if name is None:
            name = entrants[0] if isinstance(entrants[0], str) else entrants[0].source
        if name in entries:
            raise ValueError(f"two agents are called {name!r}; name them in a mapping, as {{'a': A, 'b': B}}")
        entries[name] = entrants
    if not (entries and all(entries.values())):
        raise ValueError("agents must hold at least one agent, and so must each list of trainings")
    return [entry for name, entrants in entries.items() for entry in trainings_of(name, entrants)]
