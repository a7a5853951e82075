"""The page's plots. They are narrow enough for a phone, and shapes carry what colours do."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from ..findings import Diagnosis
from .fit_plots import chip, matrices

_ABOVE, _BELOW, _PLAIN = "#b34700", "#56a8e0", "#1c2128"
_LABELLED = 12  # stabilizers that have room for a number each
_NOTABLE = 0.05  # of the mean rate; if all differences are smaller, so are their marks


def plots(found: Diagnosis) -> dict[str, list[Figure]]:
    """By section."""
    fit = found.fit
    return {
        "gates": [chip(found, fit)] if fit else [],
        "pairs": matrices(found, fit) if fit and len(fit.pairs) else [],
        "detectors": [_layout(found), _against_prediction(found)],
        "time": [_over_time(found)],
        "variance": [_variance(found)] if found.variances else [],
    }


def _axes(title: str, height: float = 3.2) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.2, height), layout="constrained", label=title)
    axes = figure.subplots()
    axes.set_title(title, fontsize=11)
    return figure, axes


def _layout(found: Diagnosis) -> Figure:
    rates, predicted = found.by_stabilizer(found.rates), found.by_stabilizer(found.predicted)
    figure, axes = _axes("Each stabilizer's rate, against the prediction", 4.2)
    excess, room = rates - predicted, min(500, 9000 / len(rates))
    largest = np.abs(excess).max()
    sizes = room * (0.08 + np.abs(excess) / (max(largest, _NOTABLE * rates.mean()) or 1))
    sides = ("above", "^", _ABOVE, excess > 0), ("below", "v", _BELOW, excess <= 0)
    for label, marker, colour, side in sides:
        axes.scatter(found.places[side, 0], found.places[side, 1], sizes[side], colour, marker=marker)
        axes.plot([], [], marker, color=colour, label=label)
    if len(rates) <= _LABELLED:
        for place, rate, wanted in zip(found.places, rates, predicted, strict=True):
            text = f"{rate:.3g}" + (f"\n{rate / wanted - 1:+z.0%}" if wanted else "")
            axes.annotate(text, place, (0, -13), textcoords="offset points", ha="center", va="top", size=9)
    axes.margins(0.15, 0.28 if len(rates) <= _LABELLED else 0.1)
    axes.locator_params(integer=True)
    key = f"Area shows the difference, up to {largest:.2g}"
    figure.legend(loc="outside lower center", ncols=2, frameon=False, title=key)
    return figure


def _against_prediction(found: Diagnosis) -> Figure:
    figure, axes = _axes("Each detector's rate", 4.2)
    axes.plot(found.predicted, found.rates, "o", color=_PLAIN, markersize=3.5, alpha=0.7)
    axes.axline((0, 0), slope=1, color="0.5", linestyle="--", linewidth=1, label="as predicted")
    axes.set(xlabel="predicted by the circuit", ylabel="recorded")
    axes.locator_params(nbins=5)
    axes.legend(frameon=False)
    return figure


def _over_time(found: Diagnosis) -> Figure:
    figure, axes = _axes("Mean detector rate")
    axes.stairs(found.trace, found.edges, baseline=None, color=_PLAIN, linewidth=0.8)
    axes.axhline(found.predicted.mean(), color=_BELOW, linestyle="--", label="predicted")
    if starts := [burst.start for burst in found.bursts]:
        axes.plot(starts, np.full(len(starts), 1.08 * found.trace.max()), "v", color=_ABOVE, label="burst")
    axes.set(xlabel="shot", ylim=(0, 1.15 * max(found.trace.max(), found.predicted.mean()) or 1))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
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
