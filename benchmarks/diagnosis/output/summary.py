"""The findings as sentences and tables, for the terminal and the page."""

import dataclasses
import json
from typing import NamedTuple

import numpy as np

from ...report.tables import Table
from ..findings import Diagnosis
from ..parts.chip_fit import ChipFit


class Section(NamedTuple):
    title: str
    notes: list[str]
    table: Table | None = None
    command: str = ""


def sections(found: Diagnosis, most: int) -> dict[str, Section]:
    """A table of detectors or bursts has at most `most` rows."""
    doubts = [f"{doubt[0].upper()}{doubt[1:]}{'.' * (doubt[-1] != '?')}" for doubt in found.doubts]
    return {
        **({"doubts": Section("The record", doubts)} if doubts else {}),
        "detectors": _detectors(found, most),
        "gates": _gates(found),
        **({"pairs": _pairs(found.fit)} if found.fit and len(found.fit.pairs) else {}),
        "time": _bursts(found, most),
        "variance": _variance(found),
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
    rows = [
        [f"{burst.start:,}", f"{burst.peak:.1f}", f"{burst.decay:,.{2 * (burst.decay < 2)}f}"]
        for burst in largest
    ]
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
    keys = ("mean_rate", "chance_limit", "mean_rate_without_bursts", "stabilizers_without_bursts", "wander")
    cells = [[f"{r['shots']:,}", *("-" if r[k] is None else f"{r[k]:.2f}" for k in keys)] for r in rows]
    columns = ["shots", "mean rate", "limit", "without bursts", "single stabilizers", "wander"]
    notes = [
        note,
        "The last three columns leave out bursts. Wander is that of single stabilizers, without their "
        "first and last round, which depend on the prepared state.",
    ]
    if changes := found.state_changes:
        notes.append(
            f"That state changes {len(changes):,} times, first at shot {changes[0]:,}. So only windows of "
            "one state count for wander, and slower wander may not show."
        )
    return Section(title, notes, Table("By the window's length", columns, cells))


def _gates(found: Diagnosis) -> Section:
    title = "Parts behind the excess"
    if found.gates is None:
        return Section(title, ["The circuit has no noise to compare with; add some with --noise 0.001."])
    notes = [] if found.gates else ["No part stands out from the others."]
    if found.fit and found.fit.unexplained is None:
        notes.append("Rates and pairs differ from the circuit's by no more than shot noise.")
    elif found.fit:
        notes.append(
            f"In general the parts have {max(found.fit.common, 0):.2f} times the circuit's errors. The fit "
            f"leaves {found.fit.unexplained:.0%} of the record's difference from the circuit unexplained. "
            "That is noise which no part's Pauli errors give, such as leakage or crosstalk."
        )
    if found.fit and (leaky := found.fit.leaky):
        listed = ", ".join("({:g}, {:g})".format(*place) for place in found.places[leaky[:5]])
        notes.append(
            f"At {len(leaky):,} of {len(found.places):,} stabilizers, detectors fire together rounds apart, "
            f"as in leakage: most clearly at {listed}. Much of a leak passes for a readout or a reset."
        )
    if not found.gates:
        return Section(title, notes)
    if any(len(each.parts) > 1 for each in found.gates):
        notes.append("The record cannot tell the parts in one row apart, and their errors are summed.")
    rows = []
    for rank, each in enumerate(found.gates, 1):
        errors = (
            f"{each.nominal_error:.2g}",
            f"{each.fitted_error:.3g}",
            "{:.3g}\xa0to\xa0{:.3g}".format(*each.interval),
        )
        rows.append([rank, " or ".join(map(str, each.parts)), *errors, f"{each.share:.0%}"])
    columns = [
        "",
        "part and its qubits",
        "error in circuit",
        "fitted error",
        "95% interval",
        "share of excess",
    ]
    return Section(title, notes, Table("Suspects, likeliest first", columns, rows))


def _pairs(fit: ChipFit) -> Section:
    known = ~np.isnan(fit.measured)
    notes = [
        f"{len(fit.pairs):,} pairs of detectors share an error of the circuit. Its strength is known as p_ij."
    ]
    if known.any():
        before, after = (
            np.sqrt(np.mean((fit.measured - each)[known] ** 2)) for each in (fit.predicted, fit.fitted)
        )
        notes.append(f"The circuit misses the record's p_ij by {before:.2g} rms, and the fit by {after:.2g}.")
    return Section("Pairs of detectors", notes)


def _hardware(found: Diagnosis) -> Section:
    note = (
        "With these faults, StimCalib-v0 on this circuit has as much spread, wander and bursts as the "
        "record, though its wander takes millions of shots. A record cannot show the others, so they are 0."
    )
    notes, mapping = [note], json.dumps(dataclasses.asdict(found.hardware))
    if found.hardware.floor_wander and found.state_unknown:
        notes.append("The wander may be a change of the prepared state; pass the sweep bits as --sweep FILE.")
    return Section("A simulated device like it", notes, command=f"--env 'hardware={mapping}'")
