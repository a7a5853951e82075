"""Subcommands for suites and their results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from selfcal_gym.files import check_writable

from .. import tuning
from ..execution import bench as benching
from ..loading import registry
from ..results import store
from ..results.jobs import Job
from ..results.records import Record
from ..results.shipped import gather, with_reference
from ..suites.entries import listed
from ..suites.reader import load_suite
from .terminal import progress_bar, say, warn

Out = Annotated[Path, Option(metavar="DIR", help="The folder of results; a second run resumes it.")]
Workers = Annotated[int | None, Option(metavar="N", help="Local processes; by default one for each core.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on (extra: dask).")]
Sources = Annotated[
    list[Path], Argument(metavar="DIR...", help="Folders or packs of results, or a built-in suite.")
]


def bench(
    suite: Annotated[str, Argument(help="A suite from `selfcal list`, or a TOML file.")],
    out: Out,
    agents: Annotated[
        str | None,
        Option(metavar="A,B", help="In place of the suite's agents. NAME=A,NAME=B are trainings of one row."),
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run failed runs again.")] = False,
    tasks: Annotated[
        str | None,
        Option(metavar="PATTERN,...", help="Run only the tasks with these words or globs in their names."),
    ] = None,
) -> None:
    """Run a suite, and show the ranking. It stores one result for each run."""
    names = None if agents is None else listed(name.strip() for name in agents.split(","))
    jobs = load_suite(suite).jobs(names)
    with progress_bar("runs") as update:
        records = benching.bench(
            jobs,
            out,
            tasks=tasks,
            workers=workers,
            cluster=cluster,
            retry_failed=retry_failed,
            warn=warn,
            progress=update,
        )
    from ..report.output.document import sections

    for section in sections(with_reference(records), figures=False):
        say(section.tables[0], *section.notes)
    say(f"The results are in {out}; `selfcal report` on that folder writes plots and more tables.")


def report(
    sources: Sources,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write; by default the first folder.")
    ] = None,
    reference: Annotated[bool, Option(help="Include the shipped results on the same tasks.")] = True,
    pdf: Annotated[bool, Option(help="Write the figures as PDF, which takes the most time.")] = True,
) -> None:
    """Rank stored results. It prints a table, and writes a page, Markdown, CSV, LaTeX and PDF figures."""
    from ..report.output import document as reporting

    records = gather(sources, warn)
    if reference and any(source.exists() for source in sources):  # the others are the shipped results
        records = with_reference(records)
    sections = reporting.sections(records)
    for section in sections:
        say(section.title, *section.tables[:2], *section.notes)
    folder = out or (sources[0] if sources[0].is_dir() else Path("runs", "report"))
    written = reporting.write(sections, records, folder, pdf)
    say(*(f"Wrote {path}" for path in written if path.parent == folder))
    if any(path.parent != folder for path in written):
        say(f"Wrote the figures as PDF in {written[-1].parent}")


def pack(sources: Sources, out: Annotated[Path, Option(metavar="FILE", help="A .jsonl.gz file.")]) -> None:
    """Merge results into one compressed file."""
    check_writable(out)
    records = gather(sources, warn)
    store.pack(records, out)
    say(f"Wrote {len(records):,} results to {out}")


def tune(
    agents: Annotated[str, Argument(metavar="A,B", help="The agents to tune.")],
    out: Out,
    trials: Annotated[int, Option(help="Settings to try, for each agent and env, before widening.")] = 30,
    suite: Annotated[str, Option(help="The suite to score them on.")] = "tuning",
    workers: Workers = None,
    cluster: Cluster = None,
    shots: Annotated[
        list[int] | None,
        Option(metavar="N", help="Try these shots a probe, not the agent's; repeatable."),
    ] = None,
) -> None:
    """Search for an agent's best settings. They are added to tuned.json in the folder of results."""
    tasks = load_suite(suite)
    names = [name.strip() for name in agents.split(",")]
    for name in names:
        tuning.search_space(name)
        registry.check_installed(registry.load_agent(name))
    file = out / "tuned.json"
    tuning.read_presets(file)  # one that cannot be added to is refused before the search

    def execute(jobs: Sequence[Job]) -> list[Record]:
        if not jobs:
            return []
        with progress_bar(f"{jobs[0].agent.name} on {jobs[0].task.env}") as update:
            return benching.bench(jobs, out, workers=workers, cluster=cluster, warn=warn, progress=update)

    for name in names:
        tuning.add_presets(file, name, tuning.tune(tasks, name, trials, execute, shots))
    say(f"Wrote {file}")
