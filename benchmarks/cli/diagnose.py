"""`selfcal diagnose`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from selfcal_gym.circuits.records.reader import ALL_FORMATS
from selfcal_gym.files import check_writable, write_whole

from .terminal import say, warn

_MOST_ROWS = 10


def diagnose(
    circuit: Annotated[Path, Argument(help="A Stim circuit.")],
    events: Annotated[Path, Argument(help="Its record: the shots in order. It may be gzip.")],
    format: Annotated[
        str | None, Option(metavar="F", help=f"{', '.join(ALL_FORMATS)}; by default the suffix of EVENTS.")
    ] = None,
    noise: Annotated[float, Option(metavar="P", help="Add uniform noise, for the predicted rates.")] = 0.0,
    as_json: Annotated[bool, Option("--json", help="Print the findings as one JSON object.")] = False,
    out: Annotated[Path | None, Option(metavar="PAGE", help="Also write one HTML page.")] = None,
    measurements: Annotated[bool, Option("--measurements", help="EVENTS holds raw measurements.")] = False,
    sweep: Annotated[Path | None, Option(metavar="FILE", help="The shots' sweep bits.")] = None,
    dem: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the fitted Stim error model.")
    ] = None,
    as_is: Annotated[
        bool, Option("--as-is", help="Take the shots as they are, even if they do not fit the circuit.")
    ] = False,
    baseline: Annotated[
        Path | None, Option(metavar="FILE", help="An earlier record: find the parts that have changed since.")
    ] = None,
    baseline_sweep: Annotated[Path | None, Option(metavar="FILE", help="The baseline's sweep bits.")] = None,
    observables: Annotated[
        Path | None, Option(metavar="FILE", help="The shots' logical flips, if EVENTS lacks them.")
    ] = None,
) -> None:
    """Find the faulty or changed parts in a chip's record. It also reports rates, bursts and wander."""
    from .. import diagnosis
    from ..diagnosis.output.summary import sections

    others = {
        "sweep": sweep,
        "baseline": baseline,
        "baseline_sweep": baseline_sweep,
        "observables": observables,
    }
    taken = [path.resolve() for path in (circuit, events, *others.values()) if path is not None]
    for flag, path in {"--out": out, "--dem": dem}.items():
        if path is not None:
            check_writable(path)
            if path.resolve() in taken:
                raise ValueError(f"{flag} would overwrite {path}, which this command also uses")
            taken.append(path.resolve())
    found = diagnosis.diagnose(
        circuit, events, format, noise, measurements=measurements, as_is=as_is, **others
    )
    written = []
    if dem is not None and found.fit:
        written.append(("Error model", dem, f"{found.fit.error_model()}\n".encode()))
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        for section in sections(found, _MOST_ROWS).values():
            say(section.title.upper(), *section.notes, section.command, *filter(None, [section.table]))
    if out is not None:
        from ..diagnosis.output.page import page

        title = f"Diagnosis of {events.name}" + (f", against {baseline.name}" if baseline else "")
        written.append(("Page", out, page(found, title).encode(errors="replace")))
    for label, path, data in written:
        write_whole(path, data)
        (warn if as_json else say)(f"{label}: {path}")
