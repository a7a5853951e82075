"""Which parts have changed: between two records, or within one.

The same fit that finds a record's suspects is made of the difference of two. A chip's own scatter cancels in
it, so far weaker faults show.
"""

import itertools
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from selfcal_gym.circuits.rates.measured_totals import MeasuredTotals
from selfcal_gym.pairs import pooled

from .parts.chip import Chip
from .parts.chip_fit import ChipFit
from .parts.mixed_model import ErrorFit, Outlier, Search, fit_errors
from .parts.suspects import Suspect, ranked
from .record import Record

_OTHER_STATE = 0.1  # by which the mean of a sweep bit must differ
_STATE_EFFECT = 0.02  # the standard deviation of what another prepared state does to a part's error
_WORTH_A_FIT = 4.5  # standard deviations of a rough change, from which it is fitted
_MOST_FITS = 6  # within one record
_FINER = 16  # cuts of the two pieces around a change, by which it is timed

States = Literal["same", "other", "unknown"]


class Comparison(NamedTuple):
    """Later shots against earlier ones.

    Attributes:
        worse, better: the parts that have changed, the clearest first.
        common: the factor by which the parts in general have changed.
        before, after: (terms,), each part's whole error.
        states: whether the prepared states were the "same" or "other" ones, or that is "unknown".
    """

    worse: list[Suspect]
    better: list[Suspect]
    common: float
    before: np.ndarray
    after: np.ndarray
    states: States


class Change(NamedTuple):
    """From about this `shot` on, a part's error is its `fitted_error`, and no longer its `nominal_error`."""

    shot: int
    part: Suspect


def compared(today: ChipFit, baseline: ChipFit) -> Comparison:
    """Two records of one circuit."""
    chip = today.chip
    states = _states(chip, *(fit.record.states.mean_bits(0, fit.record.shots) for fit in (today, baseline)))
    if states == "same" and _is_inverted(today.record) != _is_inverted(baseline.record):
        states = "other"
    change = today.totals(today.seen, baseline.strengths).since(
        baseline.totals(baseline.seen, baseline.strengths)
    )
    fit = fit_errors(change, _search(chip, states))
    worse, better = (ranked(change, fit, today.parts, sign) for sign in (1, -1))
    return Comparison(worse, better, fit.common, baseline.fitted_errors, change.errors(fit.strengths), states)


def changes_within(fit: ChipFit) -> list[Change]:
    """Cut the record where it differs most, compare the two sides, and go on in each if they do differ."""
    totals = [fit.totals(piece, fit.strengths) for piece in fit.pieces]
    stretches = [(0, len(totals))]
    found: dict[tuple[str, bool, int], Change] = {}
    fits = 0
    while stretches and fits < _MOST_FITS:
        first, last = stretches.pop(0)
        cut = _likeliest_cut(totals[first:last])
        if cut is None:
            continue
        fits += 1
        changes = list(_changes_at(fit, totals, first, first + cut, last))
        stretches += [(first, first + cut), (first + cut, last)] * bool(changes)
        for change in changes:
            is_worse = change.part.fitted_error > change.part.nominal_error
            near = [key for key in found if key[:2] == (str(change.part.parts[0]), is_worse)]
            if all(abs(key[2] - change.shot) > 2 * fit.edges[1] for key in near):
                found[str(change.part.parts[0]), is_worse, change.shot] = change
    return sorted(found.values(), key=lambda change: change.shot)


def _states(chip: Chip, first: np.ndarray | None, second: np.ndarray | None) -> States:
    """From the means of the sweep bits in two sets of shots."""
    if not chip.circuit.num_sweep_bits:
        return "same"
    if first is None or second is None:
        return "unknown"
    return "other" if np.abs(first - second).max() > _OTHER_STATE else "same"


def _is_inverted(record: Record) -> bool:
    """Whether it is of the other logical state than the circuit's."""
    return record.observables is not None and record.observables.mean() > 0.5


def _search(chip: Chip, states: States, looks: int = 1) -> Search:
    """A qubit in 1 decays and is misread more than one in 0. That shows most in the first and last round."""
    if states == "same":
        return Search(both_ways=True, looks=looks)
    on_one_qubit = np.array([len(part.qubits) == 1 for part in chip.terms.parts])
    is_inner = (chip.rounds > 0) & (chip.rounds < chip.rounds.max())
    at_the_ends = is_inner @ chip.model.incidence == 0
    vague = on_one_qubit & (at_the_ends | (states == "other"))
    return Search(both_ways=True, by_state=on_one_qubit, vague=_STATE_EFFECT * vague, looks=looks)


def _steps(values: np.ndarray) -> np.ndarray:
    """For each cut of (pieces, ...), the later mean less the earlier, over its noise if theirs is 1."""
    count = len(values)
    cuts = np.arange(1, count)
    sums = np.cumsum(values - values.mean(axis=0), axis=0)[:-1]
    return (-sums.T * np.sqrt(count / (cuts * (count - cuts)))).T


def _likeliest_cut(totals: list[MeasuredTotals]) -> int | None:
    """The number of pieces before it, by a matched filter for each term; `None` if there is no step."""
    if len(totals) < 2:
        return None
    design = totals[0].design
    weights = np.max([each.noise for each in totals], axis=0) ** -2
    information = weights @ design.power(2)
    scores = np.array([each.measured * weights for each in totals]) @ design / np.sqrt(information + 1e-30)
    steps = np.abs(_steps(scores)).max(axis=1)
    return int(steps.argmax()) + 1 if steps.max() > _WORTH_A_FIT else None


def _changes_at(
    fit: ChipFit, totals: list[MeasuredTotals], first: int, cut: int, last: int
) -> Iterator[Change]:
    """Compare the pieces on each side of the cut. Then time each part's change, and size it at that time."""
    outliers = _fitted(fit, first, cut, last)[1].outliers
    signed = [np.sign(each.excess) * each.estimator for each in outliers]
    measured = np.array([each.measured for each in totals[first:last]])
    cuts = [first + 1 + int(_steps(measured @ estimator).argmax()) for estimator in signed]
    for own_cut in sorted(set(cuts)):
        change, result = _fitted(fit, first, own_cut, last)
        terms = {
            term for each, at in zip(outliers, cuts, strict=True) if at == own_cut for term in each.terms
        }
        for outlier in (each for each in result.outliers if terms.intersection(each.terms)):
            (part,) = ranked(
                change, result._replace(outliers=[outlier]), fit.parts, int(np.sign(outlier.excess))
            )
            yield Change(_shot_of(fit, outlier, own_cut), part)


def _fitted(fit: ChipFit, first: int, cut: int, last: int) -> tuple[MeasuredTotals, ErrorFit]:
    record = fit.record
    start, middle, stop = (record.quiet.shot_at(fit.edges[piece]) for piece in (first, cut, last))
    states = _states(fit.chip, record.states.mean_bits(start, middle), record.states.mean_bits(middle, stop))
    earlier = pooled(fit.pieces[first:cut])
    before = fit_errors(fit.totals(earlier, fit.usual_strengths)).strengths
    change = fit.totals(pooled(fit.pieces[cut:last]), before).since(fit.totals(earlier, before))
    return change, fit_errors(change, _search(fit.chip, states, looks=len(fit.pieces)))


def _shot_of(fit: ChipFit, outlier: Outlier, cut: int) -> int:
    edges = np.linspace(fit.edges[cut - 1], fit.edges[cut + 1], _FINER + 1).astype(int).tolist()
    pieces = (fit.counted(start, stop) for start, stop in itertools.pairwise(edges))
    values = np.array([fit.totals(piece, fit.strengths).measured @ outlier.estimator for piece in pieces])
    return fit.record.quiet.shot_at(edges[1 + int(_steps(np.sign(outlier.excess) * values).argmax())])
