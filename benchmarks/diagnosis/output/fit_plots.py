"""The page's plots of the fit: the suspects on the chip, and the matrix of pairs."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from ..findings import Diagnosis
from ..parts.chip_fit import ChipFit
from ..parts.correlations import as_matrix

_SUSPECT, _OTHER = "#b34700", "0.72"
_LABELLED = 100  # qubits that have room for their numbers
_RULED = 30  # stabilizers that have room for lines between them


def chip(found: Diagnosis, fit: ChipFit) -> Figure:
    """Qubits and their couplers, with each suspect's rank."""
    places = _qubit_places(found, fit)
    flat = len({y for _, y in places.values()}) == 1
    figure = Figure(figsize=(5.4, 1.4 if flat else 5.4), layout="constrained", label="Suspects on the chip")
    axes, size = figure.subplots(), float(np.clip(60_000 / len(places) ** (2 if flat else 1.35), 6, 320))

    def draw(groups: set[tuple[int, ...]], colour: str, width: float) -> None:
        links = [[places[q] for q in qubits] for qubits in groups if len(qubits) > 1]
        axes.add_collection(LineCollection(links, colors=colour, linewidths=width, zorder=1))
        points = np.reshape([places[qubits[0]] for qubits in groups if len(qubits) == 1], (-1, 2))
        axes.scatter(points[:, 0], points[:, 1], size, "white", edgecolors=colour, linewidths=width, zorder=2)

    draw({part.qubits for part in fit.parts} | {(qubit,) for qubit in places}, _OTHER, 1)
    box = {"boxstyle": "round,pad=0.2", "facecolor": _SUSPECT, "linewidth": 0}
    style: dict[str, Any] = {"color": "white", "size": 9, "ha": "center", "va": "center", "bbox": box}
    for rank, suspect in enumerate(fit.suspects, 1):
        draw({part.qubits for part in suspect.parts}, _SUSPECT, 2.5)
        ends = np.array([places[qubit] for qubit in suspect.parts[0].qubits])
        across = (ends[-1] - ends[0])[::-1] * [-1, 1]  # a coupler's rank stands beside it, and not on it
        right, up = 12 * across / np.hypot(*across) if across.any() else (15, 15)
        axes.annotate(f"#{rank}", ends.mean(axis=0), (right, up), textcoords="offset points", **style)
    for qubit, (x, y) in places.items() if len(places) <= _LABELLED else ():
        axes.text(x, y, str(qubit), ha="center", va="center_baseline", size=min(8, size**0.5 / 1.7))
    axes.set_title("Suspects on the chip, by rank" if fit.suspects else "The chip: no suspects", fontsize=13)
    axes.margins(0.08)
    axes.set_axis_off()
    return figure


def matrices(found: Diagnosis, fit: ChipFit) -> list[Figure]:
    """The measured p_ij, and what the fit leaves of them."""
    chosen = fit.matrix_detectors
    left = fit.matrix - as_matrix(fit.pairs, fit.fitted, chosen, len(found.rates))
    top = max(np.nanmax(fit.matrix, initial=0), 1e-6)
    reach = max(np.quantile(np.abs(np.nan_to_num(left)), 0.998), 1e-6)
    which = "detectors" if len(chosen) == len(found.rates) else f"the first {len(chosen)} detectors"
    starts, figures = np.flatnonzero(np.diff(found.place_of[chosen], prepend=-1)), []
    for title, values, colours, scale in (
        ("p_ij in the record", fit.matrix, "magma_r", PowerNorm(0.5, 0, top, clip=True)),
        ("p_ij less the fit's", left, "RdBu_r", Normalize(-reach, reach)),
    ):
        figure = Figure(figsize=(4.2, 4.7), layout="constrained", label=title)
        axes = figure.subplots()
        image = axes.imshow(values, colours, scale, interpolation="nearest")
        ticks = scale.inverse(np.linspace(0, 1, 5))
        figure.colorbar(image, location="bottom", shrink=0.9, ticks=ticks, format="%.2g")
        edges = starts[1 : len(starts) * (len(starts) <= _RULED)] - 0.5
        axes.set(xticks=edges, yticks=edges, xlabel=f"{which}, by stabilizer and then round")
        axes.tick_params(length=0, labelbottom=False, labelleft=False)
        axes.grid(color="0.6", linewidth=0.25)
        axes.set_title(title, fontsize=11)
        figures.append(figure)
    return figures


def _qubit_places(found: Diagnosis, fit: ChipFit) -> dict[int, np.ndarray]:
    """The circuit's coordinates; without them, each qubit is amid the detectors that see it."""
    qubits = sorted({qubit for part in fit.parts for qubit in part.qubits})
    given = fit.model.template.bare().get_final_qubit_coordinates()
    if all(given.get(qubit) for qubit in qubits):
        points = np.array([[*given[qubit], 0][:2] for qubit in qubits], float)
    else:
        incidence = fit.model.incidence
        sums = incidence.T @ np.column_stack([found.places[found.place_of], np.ones(len(found.rates))])
        totals = {qubit: np.zeros(3) for qubit in qubits}
        for part, own in zip(fit.parts, sums, strict=True):
            for qubit in part.qubits:
                totals[qubit] += own
        points = np.array([total[:2] / (total[2] or 1) for total in totals.values()])
    if len(np.unique(points.round(2), axis=0)) < 0.8 * len(qubits):  # they would hide each other
        points = np.column_stack(np.divmod(np.arange(len(qubits)), int(np.sqrt(len(qubits))) + 1)[::-1])
    return dict(zip(qubits, points, strict=True))
