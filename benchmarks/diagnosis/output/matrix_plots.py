"""The matrix of pairs of detectors, which labs know as p_ij."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from ..parts.chip_fit import ChipFit
from ..parts.correlations import as_matrix

_LABELLED = 30  # stabilizers that have room for their names, and for lines between them


def matrices(fit: ChipFit) -> list[Figure]:
    """The measured p_ij, and what the fit leaves of them."""
    chosen = fit.matrix_detectors
    detectors = len(fit.chip.place_of)
    left = fit.matrix - as_matrix(fit.pairs, fit.fitted, chosen, detectors)
    top = max(np.nanmax(fit.matrix, initial=0), 1e-6)
    reach = max(np.quantile(np.abs(np.nan_to_num(left)), 0.998), 1e-6)
    rounds = "its rounds" if len(chosen) == detectors else f"rounds 0 to {fit.chip.rounds[chosen].max()}"
    figures = []
    for title, values, colours, scale in (
        ("p_ij in the record", fit.matrix, "magma_r", PowerNorm(0.5, 0, top, clip=True)),
        ("p_ij less the fit's", left, "RdBu_r", Normalize(-reach, reach)),
    ):
        figure = Figure(figsize=(4.2, 4.9), layout="constrained", label=title)
        axes = figure.subplots()
        image = axes.imshow(values, colours, scale, interpolation="nearest")
        ticks = scale.inverse(np.linspace(0, 1, 5))
        figure.colorbar(image, location="bottom", shrink=0.9, aspect=30, ticks=ticks, format="%.2g")
        _label_stabilizers(axes, fit.chip.place_of[chosen], fit.chip.names)
        axes.set_xlabel(f"each stabilizer, with {rounds}")
        axes.set_title(title, fontsize=11)
        figures.append(figure)
    return figures


def _label_stabilizers(axes: Axes, places: np.ndarray, names: list[str]) -> None:
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    middles = (starts + np.append(starts[1:], len(places)) - 1) / 2
    step = -(-len(starts) // _LABELLED)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(middles[::step], [names[place] for place in places[starts[::step]]])
        axis.set_ticks(starts[1:] - 0.5 if step == 1 else [], minor=True)
    axes.tick_params(which="both", length=0, labelsize=7)
    axes.tick_params(axis="x", labelrotation=90)
    axes.grid(which="minor", color="0.6", linewidth=0.25)
