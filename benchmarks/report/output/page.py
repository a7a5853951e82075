"""The report as one HTML file, which asks for nothing from outside."""

import base64
import datetime
import hashlib
from collections.abc import Sequence
from pathlib import Path

import jinja2
from markupsafe import Markup

import selfcal_gym

from ...tables import show
from ..charts.figures import draw
from ..charts.formats import as_svg
from ..charts.kinds import Chart, LineChart
from ..ranking.grouping import OWN
from . import citation
from .section import Section

_FOLDER = Path(__file__).with_name("templates")


def html(parts: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else show(value),
    )
    environment.filters["svg"] = _svg
    environment.tests["numeric"] = lambda cell: not isinstance(cell, str) or not cell
    environment.tests["line_chart"] = lambda chart: isinstance(chart, LineChart)
    style = (_FOLDER / "report.css").read_text("utf-8")
    script = (_FOLDER / "report.js").read_text("utf-8")
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template("report.html.jinja").render(
        sections=parts,
        OWN=OWN,
        version=selfcal_gym.__version__,
        today=datetime.datetime.now(datetime.UTC).date(),
        bibtex=citation.bibtex(part.title for part in parts),
        style=Markup(style),
        script=Markup(script),
        script_hash=Markup(script_hash),
    )


def _svg(chart: Chart) -> Markup:
    return Markup(as_svg(draw(chart), show(chart.title)))
