"""`selfcal verify`."""

import secrets
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from selfcal_gym import validation

from ..results import store
from ..suites.reader import load_suite
from ..tables import Table
from ..verification import verify as verifying
from ..verification.completeness import Coverage
from ..verification.trust import Permissions
from .terminal import pairs, progress_bar, say

_ENDINGS = {
    "holds": (0, "The results hold, as far as this sample shows."),
    "differs": (1, "The results do not hold."),
    "unchecked": (3, "Not verified: nothing differs, but results are missing or could not be checked."),
}
_LINES = 20  # of each kind of finding


def verify(
    pack: Annotated[Path, Argument(help="A pack or a folder of results, or a built-in suite.")],
    sample: Annotated[int, Option(metavar="N", help="Results to rerun, agent by agent in turn.")] = 15,
    seed: Annotated[int | None, Option(help="Fixes the sample; by default a fresh one.")] = None,
    agents: Annotated[
        str | None,
        Option(metavar="A,B", help="Agents whose code you allow to run: module:Class, or NAME=module:Class."),
    ] = None,
    envs: Annotated[
        str | None, Option(metavar="A,B", help="Envs of --suite whose code you allow to run: module:Id.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--agent", metavar="K=V", help="Your value for a setting that names a file; repeatable."),
    ] = None,
    suite: Annotated[
        str | None,
        Option(metavar="FILE", help="The suite, if it is not built in; it supplies circuits and records."),
    ] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each rerun.")] = 600,
) -> None:
    """Check someone's results. It reruns a random sample, on their seeds and on fresh ones.

    Exit code 0: they hold. 1: they do not. 3: some are missing or could not be checked. 2: bad input.
    """
    validation.integer("sample", sample)
    validation.number("time limit", time_limit, high=1e6)
    seed = secrets.randbelow(10**9) if seed is None else validation.integer("seed", seed, 0)
    allowed = _items(agents)
    names = [name.partition("=")[2] or name for name in allowed] + _items(envs)
    modules = {name.rpartition(":")[0] for name in names if ":" in name}
    own = None if suite is None else load_suite(suite, modules)
    permissions = Permissions(allowed, pairs("--agent", settings), own, time_limit)
    path = pack if pack.exists() else store.shipped(str(pack)) or pack
    with progress_bar(f"reruns, seed {seed}") as update:
        found = verifying.verify(path, sample, seed, permissions, Coverage(own), update)

    if found.reruns:
        rows = [
            [f"{r.agent.name:.40}", f"{r.task.name:.80}", str(r.seed), state, f"{reason:.300}"]
            for r, (state, reason) in found.reruns
        ]
        say(Table("", ["agent", "task", "seed", "verdict", "why"], rows))
    say(f"Reran {len(found.reruns):,} of {found.records:,} results; --seed {seed} repeats this sample.")
    say("Their agents were tested on fresh seeds too, which are new every time.")
    refused = [
        f"{'Invalid' if state == 'differs' else 'Not checked'}, {count:,} of them: {reason}."
        for (state, reason), count in sorted(Counter(found.refused).items())
    ]
    for lines in (refused, [f"Incomplete: {gap}." for gap in found.gaps], found.notes):
        say(*lines[:_LINES], *([f"And {len(lines) - _LINES:,} more."] if len(lines) > _LINES else []))
    code, ending = _ENDINGS[found.state]
    say(ending)
    raise typer.Exit(code)


def _items(option: str | None) -> list[str]:
    return [item.strip() for item in option.split(",")] if option else []
