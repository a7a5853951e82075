"""A figure as a PDF file, as a picture, and as an element of a page."""

import io
import re
from xml.etree import ElementTree

from matplotlib.figure import Figure

from .style import styled


@styled
def as_pdf(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="pdf", metadata={"CreationDate": None})
    return data.getvalue()


@styled
def as_png(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=130, metadata={"Software": None})
    return data.getvalue()


@styled
def as_svg(figure: Figure, label: str) -> str:
    """An `<svg>` element for HTML. Its style sheet gets the figure's width, as `--points`.

    A line or a band has that word as its class, and the place of its name as `data-place`.
    """
    data = io.BytesIO()
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    figure.savefig(data, format="svg", transparent=True, metadata=no_metadata)
    svg = ElementTree.fromstring(data.getvalue())
    for element in svg.iter():
        _for_html(element)
    width = f"--points:{72 * figure.get_figwidth():.0f}"
    svg.attrib = {"viewBox": svg.attrib["viewBox"], "role": "img", "aria-label": label, "style": width}
    return ElementTree.tostring(svg, "unicode")


def _for_html(element: ElementTree.Element) -> None:
    """Drop namespaces, indents, ids that would recur in other figures, and digits finer than a pixel."""
    element.tag = element.tag.rpartition("}")[2]
    element.attrib = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
    element.text = (element.text or "").strip()
    element.tail = None
    if element.tag == "g":
        kind, _, place = element.attrib.pop("id", "").partition("-")
        if place:
            element.attrib |= {"class": kind, "data-place": place}
    for name in element.attrib.keys() & {"d", "x", "y"}:
        element.set(name, re.sub(r"(\.\d)\d+", r"\1", " ".join(element.attrib[name].split())))
