"""`selfcal diagnose`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from selfcal_gym.circuits.records.reader import FORMATS

from ..results.store import write_whole
from .terminal import check_output, say, warn

_MOST_ROWS = 10


def diagnose(
    circuit: Annotated[Path, Argument(help="A Stim circuit.")],
    events: Annotated[Path, Argument(help="Its recorded detection events, in order.")],
    format: Annotated[
        str | None, Option(metavar="F", help=f"{', '.join(FORMATS)}; by default the suffix of EVENTS.")
    ] = None,
    noise: Annotated[float, Option(metavar="P", help="Add uniform noise to the circuit.")] = 0.0,
    as_json: Annotated[bool, Option("--json", help="Print the findings as one JSON object.")] = False,
    out: Annotated[Path | None, Option(metavar="PAGE", help="Also write one HTML page.")] = None,
) -> None:
    """Tell what a chip's record shows: rates, bursts, wander, and the gates to blame."""
    from .. import diagnosis
    from ..diagnosis.summary import sections

    if out is not None:
        check_output(out)
        if out.resolve() in (circuit.resolve(), events.resolve()):
            raise ValueError(f"--out would overwrite the input {out}")
    found = diagnosis.diagnose(circuit, events, format, noise)
    if as_json:
        print(json.dumps(found.to_dict()))
    else:
        for section in sections(found, _MOST_ROWS).values():
            say(section.title.upper(), *section.notes, section.command, *filter(None, [section.table]))
    if out is not None:
        from ..diagnosis.page import page

        write_whole(out, page(found, f"Diagnosis of {events.name}").encode(errors="replace"))
        (warn if as_json else say)(f"Page: {out}")
