"""The findings as sentences and tables, for the terminal and the page."""

import dataclasses
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...tables import Table
from ..findings import Diagnosis
from ..parts.chip_fit import ChipFit
from ..parts.suspects import Suspect

_STATES = {
    "other": "The prepared states seem to differ, so a small change of a part on one qubit proves nothing.",
    "unknown": "The prepared states are not known, and another state can pass for a change of a part on one "
    "qubit. Give --sweep and --baseline-sweep to be sure.",
}


class Section(NamedTuple):
    title: str
    notes: list[str]
    table: Table | None = None
    command: str = ""


def sections(found: Diagnosis, most: int) -> dict[str, Section]:
    """A table of detectors or bursts has at most `most` rows."""
    fit = found.fit
    assert fit is not None
    doubts = [f"{doubt[0].upper()}{doubt[1:]}{'.' * (doubt[-1] != '?')}" for doubt in found.doubts]
    in_time = fit.record.is_ordered
    listed = {
        "summary": _summary(found),
        "doubts": Section("The record", doubts) if doubts else None,
        "gates": _since_baseline(found) if found.comparison else _gates(found, fit),
        "better": _better(found),
        "by_state": _by_state(found),
        "changes": _changes(found) if found.changes else None,
        "detectors": _detectors(found, fit, most),
        "pairs": _pairs(fit) if len(fit.pairs) else None,
        "time": _bursts(found, most) if in_time else None,
        "variance": _variance(found) if in_time else None,
        "hardware": _hardware(found),
    }
    return {key: section for key, section in listed.items() if section}


def _summary(found: Diagnosis) -> Section:
    rate = found.unflipped(found.rates).mean()
    notes = [f"{found.shots:,} shots of {len(found.rates):,} detectors, which fire in {rate:.2%} of them."]
    if isinstance(logical := found.logical, str):
        return Section("Summary", [*notes, f"The logical error rate is not known: {logical}."])
    low, high = logical.interval
    errors = (
        f"The logical error rate is {logical.per_shot:.3g} a shot (95% interval {low:.3g} to {high:.3g}), "
        f"or {logical.per_round:.3g} a round. That is {logical.errors:,} errors in {logical.shots:,} shots, "
        "under matching with the fitted errors."
    )
    if not logical.errors:
        errors = (
            f"Matching makes no logical error in {logical.shots:,} shots, so their rate is under {high:.2g}."
        )
    return Section("Summary", [*notes, errors])


def _detectors(found: Diagnosis, fit: ChipFit, most: int) -> Section:
    rates = found.unflipped(found.rates)
    predicted = found.unflipped(found.predicted)
    fires = predicted > 0
    notes = [f"The mean rate is {rates.mean():.4g}, and {_predictor(found, fit)} {predicted.mean():.4g}."]
    if fires.any():
        misses = (rates[fires] / predicted[fires] - 1) ** 2, (1 / predicted[fires] - 1) / found.shots
        miss, noise = (np.sqrt(each.mean()) for each in misses)
        notes.append(
            f"That misses single detectors by {miss:.1%} rms; shot noise alone would give {noise:.1%}."
        )
    sigmas = (rates - predicted) / np.sqrt((predicted * (1 - predicted) + 1 / found.shots) / found.shots)
    rows = []
    for k in np.argsort(-np.abs(sigmas), kind="stable")[:most]:
        place = fit.chip.names[found.place_of[k]], fit.chip.rounds[k]
        excess = f"{rates[k] / predicted[k] - 1:+z.1%}" if fires[k] else "-"
        rows.append([f"D{k}", *place, f"{rates[k]:.4f}", f"{predicted[k]:.4f}", excess, f"{sigmas[k]:+z.1f}"])
    furthest = f"The {len(rows):,} detectors furthest from the prediction"
    title = furthest if len(rates) > most else "All detectors"
    columns = ["detector", "stabilizer", "round", "rate", "predicted", "excess", "sigmas"]
    if fit.chip.names[0].startswith("q"):
        notes.append("A stabilizer has the name of the qubit that measures it.")
    return Section("Detector rates", notes, Table(title, columns, rows))


def _predictor(found: Diagnosis, fit: ChipFit) -> str:
    is_fitted = np.allclose(found.unflipped(found.predicted), fit.usual_rates, rtol=0, atol=1e-12)
    return "parts with the usual error of their kind would give" if is_fitted else "the circuit predicts"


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


def _gates(found: Diagnosis, fit: ChipFit) -> Section:
    notes = [] if found.gates else ["No part stands out from the others of its kind."]
    if fit.unexplained is None:
        notes.append("Rates and pairs differ from the prediction by no more than shot noise.")
    else:
        if found.common_factor != 1:
            notes.append(f"In general the parts have {found.common_factor:.2f} times the circuit's errors.")
        notes.append(
            f"The fit leaves {fit.unexplained:.0%} of the record's difference from the prediction "
            "unexplained. That is noise which no part's Pauli errors give, such as leakage or crosstalk."
        )
    if fit.leaky:
        listed = ", ".join(fit.chip.names[place] for place in fit.leaky[:5])
        notes.append(
            f"At {len(fit.leaky):,} of {len(found.places):,} stabilizers, detectors fire together rounds "
            f"apart, as in leakage: most clearly at {listed}. Much of a leak passes for a readout or a reset."
        )
    table = _parts_table("Suspects, likeliest first", found.gates, "usual error", "fitted error")
    return Section("Suspects", notes + _summed(found.gates), table)


def _since_baseline(found: Diagnosis) -> Section:
    comparison = found.comparison
    assert comparison is not None
    notes = [] if found.gates else ["No part has clearly got worse."]
    notes.append(f"In general the parts have {comparison.common:.2f} times their errors in the baseline.")
    notes += filter(None, [_STATES.get(comparison.states)])
    table = _parts_table("Suspects, likeliest first", found.gates, "before", "now")
    return Section("Worse than in the baseline", notes + _summed(found.gates), table)


def _better(found: Diagnosis) -> Section | None:
    if not found.comparison:
        return None
    better = found.comparison.better
    notes = _summed(better) if better else ["No part has clearly got better."]
    return Section(
        "Better than in the baseline", notes, _parts_table("Clearest first", better, "before", "now")
    )


def _by_state(found: Diagnosis) -> Section | None:
    if not (found.comparison and (parts := found.comparison.by_state)):
        return None
    note = "These differ from the baseline too. Record both in the same prepared states to judge them."
    return Section(
        "Perhaps only the prepared state", [note], _parts_table("Clearest first", parts, "before", "now")
    )


def _changes(found: Diagnosis) -> Section:
    rows = [[f"{change.shot:,}", *_cells(change.part)] for change in found.changes]
    table = Table(
        "In order of time",
        ["from about shot", "part and its qubits", "before", "after", "95% interval"],
        rows,
    )
    return Section("Changes within the record", _summed([change.part for change in found.changes]), table)


def _parts_table(title: str, suspects: Sequence[Suspect], nominal: str, fitted: str) -> Table | None:
    rows = [[rank, *_cells(each), f"{each.share:.0%}"] for rank, each in enumerate(suspects, 1)]
    columns = ["", "part and its qubits", nominal, fitted, "95% interval", "share of events"]
    return Table(title, columns, rows, labels=2) if rows else None


def _cells(suspect: Suspect) -> list[str]:
    interval = "{:.3g} to\xa0{:.3g}".format(*suspect.interval)
    return [
        " or ".join(map(str, suspect.parts)),
        f"{suspect.nominal_error:.2g}",
        f"{suspect.fitted_error:.3g}",
        interval,
    ]


def _summed(suspects: Sequence[Suspect]) -> list[str]:
    note = "The record cannot tell the parts in one row apart, and their errors are summed."
    return [note] * any(len(each.parts) > 1 for each in suspects)


def _pairs(fit: ChipFit) -> Section:
    known = ~np.isnan(fit.measured)
    notes = [
        f"{len(fit.pairs):,} pairs of detectors share an error of the circuit. Its strength is known as p_ij."
    ]
    if known.any():
        before, after = (
            np.sqrt(np.mean((fit.measured - each)[known] ** 2)) for each in (fit.predicted, fit.fitted)
        )
        notes.append(
            f"The prediction misses the record's p_ij by {before:.2g} rms, and the fit by {after:.2g}."
        )
    return Section("Pairs of detectors", notes)


def _hardware(found: Diagnosis) -> Section:
    note = (
        "With these arguments, StimCalib-v0 on this circuit has the record's mean rate, unless the circuit's "
        "own is higher. As far as that allows, it has as much spread, wander and bursts. A record cannot "
        "show the other faults, so they are 0."
    )
    notes = [note]
    command = f"--env 'hardware={json.dumps(dataclasses.asdict(found.hardware))}'"
    command += f" --env noise={found.noise:g}" if found.noise else ""
    if found.hardware.floor_wander and found.state_unknown:
        notes.append("The wander may be a change of the prepared state; pass the sweep bits as --sweep FILE.")
    return Section("A simulated device like it", notes, command=command)
