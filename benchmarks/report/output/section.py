"""All that a report says about one version of one suite."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...tables import Table
from ..charts import baselines, breakdown, paper, trends
from ..charts.kinds import Chart, DotChart, LineChart
from ..ranking import Ranking, Results, coverage, rank
from . import citation, provenance, standings

MAX_CHARTED = 40  # agents; the tables hold all
MAX_CURVES = 100  # tasks


@dataclass
class Section:
    """What there is to say about one version of one suite. The first table is the headline."""

    title: str
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    name: str = ""  # for its files and its links
    warnings: list[str] = field(default_factory=list)  # those of the notes that must be read first
    facts: dict[str, str] = field(default_factory=dict)
    commands: list[str] = field(default_factory=list)
    own: set[str] = field(default_factory=set)  # the user's agents
    ranking: DotChart | None = None  # the headline, drawn
    charts: list[Chart] = field(default_factory=list)
    curves: list[LineChart] = field(default_factory=list)  # for each task
    agents: tuple[Table, list[str]] | None = None  # what they were tuned or trained on, and notes on that
    definitions: list[Table] = field(default_factory=list)  # of the tasks and the agents' settings


def section(results: Results, in_full: bool, versions: Sequence[int] = ()) -> Section:
    """Unless `in_full`, only the notes and the tables. `versions` are all of this suite in the report."""
    partial = coverage.partial_note(results)
    part = Section(
        title=f"{results.suite}, version {results.version}{', partial' if partial else ''}",
        name=f"{citation.slug(results.suite)}-v{results.version:d}",
        warnings=[note for note in (_version_note(results, versions), partial) if note],
        own=results.own,
    )
    if in_full:
        part.facts = citation.facts(results)
        part.commands = citation.commands(results)
    if paper.covers(results):
        part.notes = list(part.warnings)
        part.tables = paper.tables(results)
        part.charts += paper.charts(results) if in_full else []
        return part
    ranking = rank(results)
    part.notes = list(dict.fromkeys([*part.warnings, *standings.notes(results, ranking)]))
    part.tables = standings.tables(results, ranking)
    if in_full:
        _add_details(part, results, ranking)
    return part


def _version_note(results: Results, versions: Sequence[int]) -> str:
    if note := coverage.version_note(results):
        return note
    if results.version < max(versions, default=0):
        return (
            f"These runs are not ranked with those of version {max(versions)}: a suite's version changes "
            "when its results would."
        )
    return ""


def _add_details(part: Section, results: Results, ranking: Ranking | None) -> None:
    agents = results.agents if ranking is None else ranking.agents
    charted = agents[:MAX_CHARTED]
    if ranking is not None:
        part.ranking = baselines.leaderboard(ranking, [*map(results.label, agents)])
    part.charts = _charts(results, charted)
    part.curves = [trends.of_task(results, charted, task) for task in list(results.runs)[:MAX_CURVES]]
    part.agents = provenance.table(results, agents)
    part.definitions = [provenance.settings(results, agents), _tasks(results)]
    if len(agents) > MAX_CHARTED:
        part.notes.append(f"The charts below the ranking compare only its first {MAX_CHARTED} agents.")
    if len(results.runs) > MAX_CURVES:
        part.notes.append(f"Only the first {MAX_CURVES} tasks have learning curves.")


def _charts(results: Results, agents: Sequence[str]) -> list[Chart]:
    found = [
        breakdown.by_device(results, agents),
        breakdown.by_drift(results, agents),
        breakdown.harm(results, agents),
        baselines.logical_errors(results, agents),
        baselines.informed_reference(results, agents),
        trends.regret_against_distance(results, agents),
        trends.profiles(results, agents),
        *(trends.shots_against_distance(results, agents, target) for target in (90, 97)),
    ]
    return [chart for chart in found if chart]


def _tasks(results: Results) -> Table:
    specs = {task: results.task(task) for task in results.runs}
    rows = [[t, s.env, json.dumps(s.args, ensure_ascii=False), s.budget] for t, s in specs.items()]
    return Table("Each task's definition", ["task", "env", "arguments", "shots"], rows)
