"""Turn records into sections, and write these as one HTML page, Markdown, CSV, LaTeX and PDF figures."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from selfcal_gym.files import write_whole

from ...results import revisions
from ...results.records import Record
from ...tables import Table, markdown_heading
from ..charts.figures import draw
from ..charts.formats import as_pdf
from ..charts.kinds import DotChart, HeatMap
from ..ranking.grouping import OWN, Results
from . import citation, latex, page
from .section import Section, section

_SCORES = (
    *("fixed_rate", "oracle_rate", "final_rate", "gap_closed", "shots_to_90", "shots_to_97", "shots_to_99"),
    *("regret", "deployed_regret", "shots", "seconds", "harm"),
)


def sections(records: Iterable[Record], figures: bool = True) -> list[Section]:
    """One section for each version of each suite: results of different versions never mix.

    Suites come in the order of their first records. Without `figures`, a section has only notes and tables.
    """
    suites: dict[str, dict[int, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        suites[record.task.suite][record.task.version].append(record)
    parts = [
        section(Results(versions[version]), figures, list(versions))
        for versions in suites.values()
        for version in sorted(versions)
    ]
    for index, part in enumerate(parts):
        if part.name in [other.name for other in parts[:index]]:
            part.name += f"-{index}"
    return parts


def write(parts: list[Section], records: list[Record], folder: Path, pdf: bool = True) -> list[Path]:
    texts = {
        "report.html": page.html(parts),
        "report.md": "\n".join(map(_markdown, parts)),
        "runs.csv": _all_runs(records).csv(),
        "leaderboard.tex": "\n".join([latex.PREAMBLE, *(_latex(part) for part in parts if part.tables)]),
    }
    files = {folder / name: text.encode() for name, text in texts.items()}
    for part in parts if pdf else ():
        for chart in filter(None, [part.ranking, *part.charts]):
            files[folder / "figures" / f"{part.name}-{citation.slug(chart.title)}.pdf"] = as_pdf(draw(chart))
    for parent in sorted({path.parent for path in files}):
        parent.mkdir(parents=True, exist_ok=True)
    for path, data in files.items():
        write_whole(path, data)
    return list(files)


def _markdown(part: Section) -> str:
    tables = [
        *part.tables,
        *(chart.table() for chart in part.charts if isinstance(chart, DotChart | HeatMap)),
    ]
    blocks = [markdown_heading(part.title, part.notes), *(table.markdown() for table in tables)]
    if part.agents:
        blocks += [part.agents[0].markdown(), *(f"{note}\n" for note in part.agents[1])]
    if part.facts:
        blocks.append(Table("What was run", ["", ""], list(part.facts.items())).markdown())
        blocks.append("".join(f"    {line}\n" for line in part.commands))
    return "\n".join(blocks)


def _latex(part: Section) -> str:
    """The headline, with a caption that lets it stand alone."""
    title, columns, rows, _ = part.tables[0]
    caption = [f"{title}: selfcal-gym suite {part.title}."]
    if part.ranking:
        rows = [[place, agent + OWN if agent in part.own else agent, *rest] for place, agent, *rest in rows]
        caption.append(
            f"Tasks: {part.facts['tasks']}; seeds: {part.facts['seeds']}; {part.facts['budget']}. "
            "Regret is an interquartile mean: 0 is the oracle, 1 is doing nothing. "
            "The first interval resamples seeds, the second tasks and seeds; = marks a tie."
        )
        caption += [f"{OWN} Not shipped with selfcal-gym."] if part.own else []
    return latex.table(Table(title, columns, rows), caption, part.name)


def _all_runs(records: list[Record]) -> Table:
    rows = [
        {
            "suite": record.task.suite,
            "version": record.task.version,
            "task": record.task.name,
            "agent": record.agent.name,
            "seed": record.seed,
            "key": record.key,
            "error": record.outcome.error,
            **{name: record.outcome.score(name) for name in _SCORES},
            "agent_version": record.agent.version,
            "code": revisions.label(record),
            "training": record.agent.training,
        }
        for record in records
    ]
    return Table("Runs", list(rows[0]), [list(row.values()) for row in rows])
