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
    noise: Annotated[float, Option(metavar="P", help="Add uniform noise to the circuit.")] = 0.0,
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
) -> None:
    """Find the faulty parts in a chip's record. It also reports rates, bursts and wander."""
    from .. import diagnosis
    from ..diagnosis.output.summary import sections

    taken = [path.resolve() for path in (circuit, events, sweep) if path is not None]
    for flag, path in {"--out": out, "--dem": dem}.items():
        if path is not None:
            check_writable(path)
            if path.resolve() in taken:
                raise ValueError(f"{flag} would overwrite {path}, which this command also uses")
            taken.append(path.resolve())
    found = diagnosis.diagnose(
        circuit, events, format, noise, measurements=measurements, sweep=sweep, as_is=as_is
    )
    written = []
    if dem is not None:
        if found.fit is None:
            raise ValueError("--dem needs a circuit with noise to fit; add some with --noise 0.001")
        written.append(("Error model", dem, f"{found.fit.error_model()}\n".encode()))
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        for section in sections(found, _MOST_ROWS).values():
            say(section.title.upper(), *section.notes, section.command, *filter(None, [section.table]))
    if out is not None:
        from ..diagnosis.output.page import page

        written.append(("Page", out, page(found, f"Diagnosis of {events.name}").encode(errors="replace")))
    for label, path, data in written:
        write_whole(path, data)
        (warn if as_json else say)(f"{label}: {path}")
