"""Maps of the chip, one for each kind of part, coloured by its fitted error or by its change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..findings import Diagnosis
from ..parts.chip_fit import ChipFit
from ..parts.terms import Part

_WORSE, _BETTER, _OTHER = "#b34700", "#1f6fb2", "0.8"
_LABELLED = 130  # qubits that have room for their numbers
_ROW = 11  # qubits of a chain in one row
_LEAST_CHANGE = 0.01  # at the end of the colour scale, so that noise stays pale
_TOP = 3  # times the median: the least end of the colour scale, so that usual parts stay pale
_TITLES = {
    "gate": "Two-qubit gates",
    "readout": "Readouts",
    "idle": "Waiting qubits",
    "one-qubit gate": "One-qubit gates",
    "reset": "Resets",
}

Places = dict[int, np.ndarray]


def chip_maps(found: Diagnosis, fit: ChipFit) -> list[Figure]:
    comparison = found.comparison
    errors = comparison.after - comparison.before if comparison else fit.fitted_errors
    values = dict(zip(fit.parts, errors.tolist(), strict=True))
    marks = [(f"#{rank}", _WORSE, each.parts[0]) for rank, each in enumerate(found.gates, 1)]
    marks += [
        ("\N{DOWNWARDS ARROW}", _BETTER, each.parts[0]) for each in (comparison.better if comparison else ())
    ]
    places = qubit_places(found, fit)

    figures = []
    for kind, name in _TITLES.items():
        own = {part: value for part, value in values.items() if _kind(part) == kind}
        if not own:
            continue
        if comparison:
            reach = max(np.abs(errors).max(), _LEAST_CHANGE)
            colours = ScalarMappable(CenteredNorm(0, reach), colormaps["RdBu_r"])
        else:
            top = max(*own.values(), _TOP * np.median(list(own.values())), np.mean(errors))
            colours = ScalarMappable(Normalize(0, top), colormaps["YlOrRd"])
        figure, axes = _axes(f"{name}: {'change of the error' if comparison else 'fitted error'}", places)
        _draw(axes, places, fit.parts, own, colours)
        for text, colour, part in (mark for mark in marks if mark[2] in own):
            _mark(axes, places, part, text, colour)
        bar = {"location": "bottom", "shrink": 0.8, "aspect": 30, "ticks": MaxNLocator(5)}
        figure.colorbar(colours, ax=axes, format=FuncFormatter(lambda share, _: f"{100 * share:.3g}%"), **bar)  # type: ignore[arg-type]
        figures.append(figure)
    return figures


def qubit_places(found: Diagnosis, fit: ChipFit) -> Places:
    """The circuit's coordinates; without them, each qubit is amid the detectors that see it."""
    qubits = sorted({qubit for part in fit.parts for qubit in part.qubits})
    given = fit.chip.circuit.get_final_qubit_coordinates()
    if all(given.get(qubit) for qubit in qubits):
        points = np.array([[*given[qubit], 0][:2] for qubit in qubits], float)
    else:
        sums = fit.model.incidence.T @ np.column_stack(
            [found.places[found.place_of], np.ones(len(found.rates))]
        )
        totals = {qubit: np.zeros(3) for qubit in qubits}
        for part, own in zip(fit.parts, sums, strict=True):
            for qubit in part.qubits:
                totals[qubit] += own
        points = np.array([total[:2] / (total[2] or 1) for total in totals.values()])

    is_chain = np.ptp(points, axis=0).min() < 1e-9
    if is_chain or len(np.unique(points.round(2), axis=0)) < 0.8 * len(qubits):  # they would hide each other
        width = max(_ROW, int(np.sqrt(len(qubits))) + 1)
        rows, columns = np.divmod(np.argsort(np.lexsort(points.round(6).T[::-1])), width)
        points = np.column_stack([np.where(rows % 2, width - 1 - columns, columns), -1.5 * rows])  # a snake
    return dict(zip(qubits, points, strict=True))


def _kind(part: Part) -> str:
    return "one-qubit gate" if part.kind == "gate" and len(part.qubits) == 1 else part.kind


def _axes(title: str, places: Places) -> tuple[Figure, Axes]:
    points = np.array(list(places.values()))
    width, height = np.ptp(points, axis=0)
    figure = Figure(
        figsize=(4.2, 1.5 + 3.1 * min(height / (width or 1), 1)), layout="constrained", label=title
    )
    axes = figure.subplots()
    axes.set_title(title, fontsize=11)
    axes.margins(0.09, 0.09 if height > width / 2 else 0.3)
    axes.set_axis_off()
    return figure, axes


def _draw(
    axes: Axes, places: Places, parts: Sequence[Part], values: dict[Part, float], colours: ScalarMappable
) -> None:
    def links(chosen: Sequence[Part], **style: Any) -> None:
        axes.add_collection(LineCollection([[places[q] for q in part.qubits] for part in chosen], **style))

    size = float(np.clip(30_000 / len(places) ** 1.25, 6, 210))
    couplers = [part for part in values if len(part.qubits) > 1]
    links([part for part in parts if len(part.qubits) > 1], colors=_OTHER, linewidths=0.8, zorder=1)
    links(couplers, colors="0.45", linewidths=size**0.5 / 2 + 1, zorder=1)
    links(
        couplers,
        colors=colours.to_rgba(np.array([values[p] for p in couplers])),
        linewidths=size**0.5 / 2,
        zorder=1,
    )

    own = {part.qubits[0]: value for part, value in values.items() if len(part.qubits) == 1}
    fills = [colours.to_rgba(np.array(own[qubit])) if qubit in own else (1, 1, 1, 1) for qubit in places]
    edges = ["0.3" if qubit in own else _OTHER for qubit in places]
    x, y = np.transpose(list(places.values()))
    axes.scatter(x, y, size, np.array(fills), edgecolors=edges, linewidths=0.7, zorder=2)
    for (qubit, place), fill in zip(places.items(), fills, strict=True) if len(places) <= _LABELLED else ():
        ink = "white" if np.mean(fill[:3]) < 0.45 else "black"
        axes.text(
            place[0],
            place[1],
            str(qubit),
            color=ink,
            ha="center",
            va="center_baseline",
            size=min(7.5, size**0.5 / 1.8),
        )


def _mark(axes: Axes, places: Places, part: Part, text: str, colour: str) -> None:
    """A coupler's mark stands beside it, and not on it."""
    ends = np.array([places[qubit] for qubit in part.qubits])
    across = (ends[-1] - ends[0])[::-1] * [-1, 1]
    offset = 14 * across / np.hypot(*across) if across.any() else (13, 13)
    style: dict[str, Any] = {"color": colour, "size": 10, "weight": "bold", "ha": "center", "va": "center"}
    halo = [patheffects.withStroke(linewidth=3, foreground="white")]
    axes.annotate(text, ends.mean(axis=0), offset, textcoords="offset points", path_effects=halo, **style)
