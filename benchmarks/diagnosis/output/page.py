"""The findings as one page that needs no other file."""

import base64
import io
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from ..findings import Diagnosis
from .plots import plots
from .summary import sections

MOST_ROWS = 2000


def page(found: Diagnosis, title: str) -> str:
    environment = jinja2.Environment(autoescape=True)
    environment.filters["png"] = _png
    template = environment.from_string(Path(__file__).with_name("page.html.jinja").read_text("utf-8"))
    return template.render(title=title, sections=sections(found, MOST_ROWS), plots=plots(found))


def _png(figure: Figure) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=220)
    return base64.b64encode(data.getvalue()).decode()
