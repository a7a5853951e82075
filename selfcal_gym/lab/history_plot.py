"""A loop's history in one picture."""

import collections
import textwrap
from typing import Any, Protocol

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .controls import listing

_SHOWN = 6  # controls
_WIDTH = 120  # letters in a line of the notes


class Drawn(Protocol):
    """What is drawn of a `History`."""

    warnings: list[tuple[int, str]]
    held: dict[str, str]
    stalled: str | None

    @property
    def shots(self) -> np.ndarray: ...
    @property
    def rates(self) -> np.ndarray: ...
    @property
    def times(self) -> np.ndarray: ...
    @property
    def gains(self) -> np.ndarray: ...
    @property
    def gain_intervals(self) -> np.ndarray: ...
    @property
    def probe_costs(self) -> np.ndarray: ...
    @property
    def values(self) -> dict[str, np.ndarray]: ...


def draw(history: Drawn) -> Figure:
    notes = _notes(history)
    figure = Figure(figsize=(8, 7.5 + 0.16 * len(notes)), layout="constrained")
    rates, gains, controls = figure.subplots(3, sharex=True)
    shots = history.shots

    rates.plot(shots, history.rates)
    if warned := [count for count, _ in history.warnings]:
        rates.plot(warned, [0.95] * len(warned), "rv", transform=rates.get_xaxis_transform(), label="warning")
        rates.legend()
    rates.set(ylabel="mean detector rate")
    rates.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    rates.set_title(_title(history))

    gains.axhline(0, color="black", linewidth=0.5)
    gains.fill_between(shots, *history.gain_intervals.T, alpha=0.25, linewidth=0)
    gains.plot(shots, history.gains, label="gain, with its 95% interval")
    gains.plot(shots, history.probe_costs, label="cost of all probes so far")
    gains.set(ylabel="share of the rate")
    gains.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    gains.legend()

    _draw_controls(controls, shots, history.values)
    controls.set(xlabel="shots")
    controls.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    if notes:
        figure.supxlabel("\n".join(notes), x=0.01, ha="left", fontsize="small", parse_math=False)
    return figure


def _draw_controls(axes: Axes, shots: np.ndarray, values: dict[str, np.ndarray]) -> None:
    """Each has a unit of its own, so each is drawn over its largest move. The steadiest movers are shown."""
    moved = {name: own for name, own in values.items() if len(own) and np.ptp(own)}
    shown = sorted(moved, key=lambda name: np.abs(np.diff(moved[name])).sum() / np.ptp(moved[name]))[:_SHOWN]
    lines = []
    for name in shown:
        moves = moved[name] - moved[name][0]
        lines += axes.plot(shots, moves / np.abs(moves).max())
    axes.set(ylabel="move, over its largest", ylim=(-1.1, 1.1))
    axes.set_title(f"{len(moved):,} of {len(values):,} controls have moved", fontsize="medium")
    labels = [f"{name:.30}: {moved[name][0]:.5g} to {moved[name][-1]:.5g}" for name in shown]
    if lines:
        below: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.25),
            "ncols": 2,
            "frameon": False,
        }
        for text in axes.legend(lines, labels, fontsize="small", **below).get_texts():
            text.set_parse_math(False)


def _title(history: Drawn) -> str:
    times = history.times[~np.isnat(history.times)]
    if not len(times):
        return "No update yet"
    first, last = (str(time).replace("T", " ") for time in times[[0, -1]].astype("datetime64[m]"))
    low, high = history.gain_intervals[-1]
    gain = (
        f"Gain {history.gains[-1]:.1%} ({low:.1%} to {high:.1%}), probes cost {history.probe_costs[-1]:.1%}"
    )
    return f"{gain}\n{first} to {last} UTC"


def _notes(history: Drawn) -> list[str]:
    names = collections.defaultdict(list)
    for name, reason in history.held.items():
        names[reason].append(name)
    notes = [f"Stalled: {history.stalled}."] if history.stalled else []
    notes += [f"Held, {listing(own, 8)}: {reason}." for reason, own in names.items()]
    return [line for note in notes for line in textwrap.wrap(note, _WIDTH, max_lines=4)]
