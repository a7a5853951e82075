"""What was run, how to repeat it, and how to cite it."""

import datetime
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence

import selfcal_gym

from ...loading import registry
from ...results.records import Record, digest
from ...suites.reader import Suite
from ...suites.task_filter import option_for
from ...tables import show
from ..ranking import coverage
from ..ranking.grouping import Results
from . import latex

# As in CITATION.cff.
TITLE = "selfcal-gym: a benchmark for calibrating quantum error correction from its own detector events"
AUTHOR = "The selfcal-gym authors"
YEAR = 2026


def facts(results: Results) -> dict[str, str]:
    records = results.records()
    specs = [results.task(task) for task in results.runs]
    versions: dict[str, set[str]] = defaultdict(set)
    for record in records:
        for package, version in record.versions.items():
            versions[package].add(version)
    releases = versions.pop("selfcal-gym", {"(unknown)"})
    harm = len(results.harm_tasks())
    agents = f"{len(results.agents)} agent{'s' if len(results.agents) > 1 else ''}"
    checksums = sorted(record.checksum for record in records)
    suite = coverage.built_in_suite(results)
    found = {
        "suite": suite.description if suite else "",
        "tasks": f"{len(specs)}, {harm} of them scored by harm" if harm else str(len(specs)),
        "seeds": coverage.seeds({seed for _, seed in results.every()}).partition(" ")[2],
        "budget": f"{_span(sorted({spec.budget for spec in specs}))} shots a run",
        "presets": ", ".join(dict.fromkeys(task.preset for task in suite.tasks)) if suite else "",
        "runs": f"{len(records):,} by {agents}; digest {digest(checksums)[:8]}",
        "run on": _dates(records),
        "run with": f"selfcal-gym {' and '.join(sorted(releases))}",
        "software": ", ".join(f"{name} {' and '.join(sorted(each))}" for name, each in versions.items()),
    }
    return {name: text for name, text in found.items() if text}


def commands(results: Results) -> list[str]:
    """Lines for a shell that repeat these runs. What a command cannot hold is in a comment."""
    folder = f"runs/{slug(results.suite)}"
    suite = coverage.built_in_suite(results)
    if suite is not None:
        lines = _on_built_in(results, suite, folder)
    elif coverage.version_note(results):
        lines = [
            f"# with the release of selfcal-gym that has version {results.version} of this suite",
            f"selfcal bench {results.suite} --out {folder}",
        ]
    else:
        file = shlex.quote(show(f"./{results.suite}.toml"))
        lines = ["# with the suite's own file, and any --agents", f"selfcal bench {file} --out {folder}"]
    return [show(line) for line in (*lines, f"selfcal report {folder}")]


def bibtex(titles: Iterable[str]) -> list[str]:
    """The lines of an entry for this release, and for the suites of these titles."""
    note = "; ".join([f"Version {selfcal_gym.__version__}", *(f"suite {title}" for title in titles)])
    return [
        "@misc{selfcal-gym,",
        f"  author = {{{{{AUTHOR}}}}},",
        f"  title  = {{{{{TITLE}}}}},",
        f"  year   = {{{YEAR}}},",
        f"  note   = {{{latex.escaped(note)}}}",
        "}",
    ]


def slug(name: str) -> str:
    """A name that is safe for a file, a link and a LaTeX label."""
    return re.sub("[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "suite"


def _on_built_in(results: Results, suite: Suite, folder: str) -> list[str]:
    entries: dict[str, dict[int, str]] = defaultdict(dict)  # the source of each training of each name
    for agent in (record.agent for record in results.records()):
        entries[agent.name][agent.training] = agent.source
    listed = dict.fromkeys(name for task in suite.tasks for name in task.agent_names)
    ran = {spec for spec, _ in coverage.cells(results)}
    names = [task.spec.name for task in suite.tasks if task.spec.key in ran]
    bench = f"selfcal bench {suite.name}" + (f" {option_for(names)}" if len(names) < len(suite.tasks) else "")
    whole = listed.keys() <= entries.keys()
    others = [name for name in entries if not (whole and name in listed)]
    named = {name: items for name in others if (items := _as_option(name, entries[name]))}
    lines = [f"{bench} --out {folder}"] if whole else []
    if named:
        lines.append(f"{bench} --agents {shlex.quote(show(','.join(named.values())))} --out {folder}")
    if objects := ", ".join(f"{name!r}: ..." for name in others if name not in named):
        lines.append(f"# in Python: selfcal_benchmarks.rank({suite.name!r}, {{{objects}}}, {folder!r})")
    return lines


def _as_option(name: str, trainings: dict[int, str]) -> str:
    """What gives this row in `--agents`; empty if nothing does."""
    sources = [trainings[number] for number in sorted(trainings)]
    loadable = all("," not in each and (":" in each or each in registry.entry_points()) for each in sources)
    if sources == [name]:
        return name if loadable else ""
    plain = name.isprintable() and name == name.strip() and not {",", "="} & set(name)
    return ",".join(f"{name}={source}" for source in sources) if loadable and plain else ""


def _span(ordered: Sequence[object]) -> str:
    return " to ".join(dict.fromkeys(map(show, [*ordered[:1], *ordered[-1:]])))


def _dates(records: list[Record]) -> str:
    """Only the records of a user's agent hold a time."""
    times = [record.time for record in records if record.time]
    days = sorted({str(datetime.datetime.fromtimestamp(time, datetime.UTC).date()) for time in times})
    span = _span(days)
    return f"{span}, for {len(times):,} of them" if 0 < len(times) < len(records) else span
