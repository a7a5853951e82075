"""The report as one HTML file, which asks for nothing from outside."""

import base64
import datetime
import hashlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

import selfcal_gym

from ..charts import BEST, Axis, Dots, Grid, Lines, Mark, plots
from ..ranking.grouping import OWN
from ..tables import Score, show
from . import citation
from .section import Section

_FOLDER = Path(__file__).with_name("templates")
_SHOWN_FIRST = 4  # of the best agents, beside the user's own and doing nothing


def html(parts: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else show(value),
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(png=lambda figure: _base64(plots.png(figure)), score=Score, along=_along)
    environment.filters.update(lines=_lines, legend=_legend, task=_task)
    environment.tests.update(dots=lambda c: isinstance(c, Dots), grid=lambda c: isinstance(c, Grid))
    environment.tests.update(lines=lambda c: isinstance(c, Lines), finite=math.isfinite, numeric=_numeric)
    environment.globals.update(BEST=BEST, OWN=OWN, zip=zip)
    style, script = ((_FOLDER / f"report.{kind}").read_text("utf-8") for kind in ("css", "js"))
    return environment.get_template("report.html.jinja").render(
        sections=parts,
        version=selfcal_gym.__version__,
        today=datetime.datetime.now(datetime.UTC).date(),
        bibtex=citation.bibtex(part.title for part in parts),
        style=Markup(style),
        script=Markup(script),
        script_hash=Markup(_base64(hashlib.sha256(script.encode()).digest())),
    )


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _along(value: float, axis: Axis) -> str:
    """A place on a linear axis, for CSS."""
    return f"{min(max(value / axis.high, 0), 1):.2%}"


def _numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or not cell


def _legend(part: Section) -> list[dict[str, Any]]:
    """For the script: each agent's name and look, and whether it starts out chosen."""
    return [
        {
            "name": show(agent),
            **Mark.of(place)._asdict(),
            "chosen": place < _SHOWN_FIRST or agent == "fixed" or agent.endswith(OWN),
        }
        for place, agent in enumerate(part.curves[0].agents)
    ]


def _lines(chart: Lines) -> dict[str, Any]:
    """For the script. Four digits are finer than a pixel."""
    lines = [
        [[float(f"{value:.4g}") if math.isfinite(value) else None for value in part] for part in line]
        for line in chart.lines
    ]
    x, y = chart.x._asdict(), chart.y._asdict()
    return {"title": show(chart.title), "x": x, "y": y, "steps": chart.steps, "lines": lines}


def _task(chart: Lines) -> dict[str, Any]:
    """A task's curves, which can also be seen against the logarithm of the shots."""
    return {**_lines(chart), "logX": Axis.logarithmic("shots", [chart.x.high / 300, chart.x.high])._asdict()}
