"""The findings as sentences and tables, for the terminal and the page."""

import dataclasses
import json
from typing import NamedTuple

import numpy as np

from ..report.tables import Table
from .findings import Diagnosis


class Section(NamedTuple):
    title: str
    notes: list[str]
    table: Table | None = None
    command: str = ""


def sections(found: Diagnosis, most: int) -> dict[str, Section]:
    """A table of detectors or bursts has at most `most` rows."""
    return {
        "detectors": _detectors(found, most),
        "time": _bursts(found, most),
        "variance": _variance(found),
        "gates": _gates(found),
        "hardware": _hardware(found),
    }


def _detectors(found: Diagnosis, most: int) -> Section:
    rates, predicted, fires = found.rates, found.predicted, found.predicted > 0
    notes = [
        f"{found.shots:,} shots of {len(rates):,} detectors. The mean rate is {rates.mean():.4g}, "
        f"and the circuit predicts {predicted.mean():.4g}."
    ]
    if fires.any():
        misses = (rates[fires] / predicted[fires] - 1) ** 2, (1 / predicted[fires] - 1) / found.shots
        miss, noise = (np.sqrt(each.mean()) for each in misses)
        notes.append(
            f"It misses single detectors by {miss:.1%} rms; shot noise alone would give {noise:.1%}."
        )
    sigmas = (rates - predicted) / np.sqrt((predicted * (1 - predicted) + 1 / found.shots) / found.shots)
    rows = []
    for k in np.argsort(-np.abs(sigmas), kind="stable")[:most]:
        place = "({:g}, {:g})".format(*found.places[found.place_of[k]])
        excess = f"{rates[k] / predicted[k] - 1:+z.1%}" if fires[k] else "-"
        rows.append([f"D{k}", place, f"{rates[k]:.4f}", f"{predicted[k]:.4f}", excess, f"{sigmas[k]:+z.1f}"])
    furthest = f"The {len(rows):,} detectors furthest from the prediction"
    title = furthest if len(rates) > most else "All detectors"
    columns = ["detector", "at", "rate", "predicted", "excess", "sigmas"]
    return Section("Detector rates", notes, Table(title, columns, rows))


def _bursts(found: Diagnosis, most: int) -> Section:
    count = len(found.bursts)
    tally = {0: "is no burst", 1: "is 1 burst"}.get(count, f"are {count:,} bursts")
    notes = [
        f"Over windows of {found.edges[1]:,} shots the mean rate runs from {found.trace.min():.3g} "
        f"to {found.trace.max():.3g}. There {tally}."
    ]
    largest = sorted(sorted(found.bursts, key=lambda burst: (1 - burst.peak) * burst.decay)[:most])
    rows = [[f"{burst.start:,}", f"{burst.peak:.1f}", f"{burst.decay:,.0f}"] for burst in largest]
    title = f"The {most:,} largest bursts" if count > most else "Bursts"
    table = Table(title, ["first shot", "peak / usual rate", "decay, in shots"], rows)
    return Section("Rate over time", notes, table if rows else None)


def _variance(found: Diagnosis) -> Section:
    title, rows = "Variance beyond shot noise", found.variance_rows()
    if not rows:
        return Section(title, ["The record is too short to compare windows."])
    note = (
        "The variance between windows, over that of shuffled shots: 1 is shot noise alone. "
        "By chance, the ratio for the mean rate passes the limit once in 40 times."
    )
    keys = ("mean_rate", "chance_limit", "mean_rate_without_bursts", "stabilizers_without_bursts")
    cells = [[f"{r['shots']:,}", *("-" if r[k] is None else f"{r[k]:.2f}" for k in keys)] for r in rows]
    columns = ["shots", "mean rate", "limit", "without bursts", "single stabilizers, without bursts"]
    return Section(title, [note], Table("By the window's length", columns, cells))


def _gates(found: Diagnosis) -> Section:
    title = "Gates behind the excess"
    if found.gates is None:
        return Section(title, ["The circuit has no gate noise to compare with; add some with --noise 0.001."])
    if not found.gates:
        return Section(title, ["No gate explains an excess beyond shot noise."])
    note = (
        "The likeliest of many fits, since there are more gates than distinct detectors. Gates in one row "
        "look alike to the detectors, and their errors are summed. Faulty readout is blamed on nearby gates."
    )
    rows = []
    for gates, nominal, fitted, share in found.gates:
        names = " or ".join("-".join(map(str, qubits)) for qubits in gates)
        rows.append([names, f"{nominal:.2g}", f"{fitted:.2g}", f"{share:.0%}"])
    columns = ["gate on qubits", "error in circuit", "fitted error", "share of excess"]
    return Section(title, [note], Table("Likeliest first", columns, rows))


def _hardware(found: Diagnosis) -> Section:
    note = (
        "With these faults, StimCalib-v0 on this circuit has as much spread, wander and bursts as the "
        "record, though its wander takes millions of shots. A record cannot show the others, so they are 0."
    )
    mapping = json.dumps(dataclasses.asdict(found.hardware))
    return Section("A simulated device like it", [note], command=f"--env 'hardware={mapping}'")
