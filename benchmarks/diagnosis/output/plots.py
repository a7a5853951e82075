"""The page's plots. They are narrow enough for a phone, and shapes carry what colours do."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter

from ..findings import Diagnosis
from ..parts.chip_fit import ChipFit
from .chip_maps import chip_maps
from .matrix_plots import matrices

_ABOVE, _BELOW, _PLAIN = "#b34700", "#56a8e0", "#1c2128"
_LABELLED = 30  # stabilizers that have room for their names
_DOTTED = 40  # rounds that have room for a dot each


def plots(found: Diagnosis) -> dict[str, list[Figure]]:
    """By section."""
    fit = found.fit
    assert fit is not None
    return {
        "gates": chip_maps(found, fit),
        "pairs": matrices(fit) if len(fit.pairs) else [],
        "detectors": [_by_round(found), _by_stabilizer(found, fit)],
        "time": [_over_time(found)] if fit.record.is_ordered else [],
        "variance": [_variance(found)] if found.variances else [],
    }


def _axes(title: str, height: float = 3.2) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.2, height), layout="constrained", label=title)
    axes = figure.subplots()
    axes.set_title(title, fontsize=11)
    return figure, axes


def _by_round(found: Diagnosis) -> Figure:
    figure, axes = _axes("Detection fraction in each round")
    fractions = found.by_round(found.rates)
    axes.plot(
        fractions, "o-" if len(fractions) <= _DOTTED else "-", color=_PLAIN, markersize=4, label="recorded"
    )
    axes.plot(found.by_round(found.predicted), "--", color=_BELOW, label="predicted")
    axes.set(xlabel="round", ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _by_stabilizer(found: Diagnosis, fit: ChipFit) -> Figure:
    figure, axes = _axes("Each stabilizer's rate")
    rates, predicted = (found.by_stabilizer(found.unflipped(each)) for each in (found.rates, found.predicted))
    axes.plot(rates, "o", color=_PLAIN, markersize=4, label="recorded")
    axes.plot(predicted, "_", color=_BELOW, markersize=7, markeredgewidth=2, label="predicted")
    step = -(-len(rates) // _LABELLED)
    axes.set_xticks(range(0, len(rates), step), fit.chip.names[::step], rotation=90, size=7)
    axes.set(ylim=(0, 1.1 * axes.get_ylim()[1]))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _over_time(found: Diagnosis) -> Figure:
    figure, axes = _axes("Mean detector rate")
    predicted = found.unflipped(found.predicted).mean()
    axes.stairs(found.trace, found.edges, baseline=None, color=_PLAIN, linewidth=0.8)
    axes.axhline(predicted, color=_BELOW, linestyle="--", label="predicted")
    if starts := [burst.start for burst in found.bursts]:
        axes.plot(starts, np.full(len(starts), 1.08 * found.trace.max()), "v", color=_ABOVE, label="burst")
    if shots := [change.shot for change in found.changes]:
        axes.vlines(shots, 0, 1, _ABOVE, ":", transform=axes.get_xaxis_transform(), label="change")
    axes.set(xlabel="shot", ylim=(0, 1.15 * max(found.trace.max(), predicted) or 1))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _variance(found: Diagnosis) -> Figure:
    figure, axes = _axes("Variance over that of shot noise", 4.1)
    rows = found.variance_rows()
    column = {key: np.array([row[key] for row in rows], float) for key in rows[0]}
    limit = column["chance_limit"]
    axes.fill_between(column["shots"], 1, limit, color="0.88", label="chance, for the mean rate")
    for key, style, colour, label in (
        ("mean_rate", "o-", _PLAIN, "mean rate"),
        ("mean_rate_without_bursts", "s--", _BELOW, "mean rate, without bursts"),
        ("stabilizers_without_bursts", "^:", _ABOVE, "single stabilizers, without bursts"),
        ("wander", "v-.", "#5a8f29", "the same in one prepared state: wander"),
    ):
        if found.bursts or key != "mean_rate_without_bursts":
            axes.plot(column["shots"], column[key], style, color=colour, label=label)
    axes.set(xscale="log", xlabel="shots in a window", ylim=(0, None))
    axes.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:,.0f}"), minor_formatter=NullFormatter())
    figure.legend(loc="outside lower center", frameon=False)
    return figure
