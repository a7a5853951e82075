"""Which parts have changed between two records.

The fit that finds a record's suspects is made of the difference of two. A chip's own scatter cancels in it,
so far weaker faults show.

A qubit in 1 decays and is misread more than one in 0. So where the prepared states differ, a small change of
a part on one qubit proves nothing.
"""

from typing import Literal, NamedTuple

import numpy as np

from .parts.chip import Chip
from .parts.chip_fit import ChipFit
from .parts.mixed_model import Search, fit_errors
from .parts.steps import likeliest_step
from .parts.suspects import Suspect, ranked
from .record import Record

_OTHER_STATE = 0.1  # by which the mean of a sweep bit must differ
_STATE_EFFECT = 0.06  # the most that another prepared state is taken to change an error

States = Literal["same", "other", "unknown"]


class Comparison(NamedTuple):
    """A record against its baseline.

    Attributes:
        worse, better: the parts that have changed, the clearest first.
        by_state: those that differ too, but by no more than another prepared state may explain.
        common: the factor by which the parts in general have changed.
        before, after: (terms,), each part's whole error.
        states: whether the prepared states were the "same" or "other" ones, or that is "unknown".
    """

    worse: list[Suspect]
    better: list[Suspect]
    by_state: list[Suspect]
    common: float
    before: np.ndarray
    after: np.ndarray
    states: States


def compared(today: ChipFit, baseline: ChipFit) -> Comparison:
    """Two records of one circuit."""
    chip = today.chip
    states = _states_of(today, baseline)
    before = baseline.totals(baseline.seen, baseline.strengths)
    change = today.totals(today.seen, baseline.strengths).since(before)
    fit = fit_errors(change, search(chip, states))
    worse = ranked(change, fit, today.parts)
    better = ranked(change, fit, today.parts, sign=-1)

    by_state = [each for each in worse + better if may_be_the_states(chip, each, states)]
    return Comparison(
        worse=[each for each in worse if each not in by_state],
        better=[each for each in better if each not in by_state],
        by_state=by_state,
        common=fit.common,
        before=baseline.fitted_errors,
        after=change.errors(fit.strengths),
        states=states,
    )


def states_by_sweep(chip: Chip, first: np.ndarray | None, second: np.ndarray | None) -> States:
    """From the means of the sweep bits in two sets of shots."""
    if not chip.circuit.num_sweep_bits:
        return "same"
    if first is None or second is None:
        return "unknown"
    return "other" if np.abs(first - second).max() > _OTHER_STATE else "same"


def search(chip: Chip, states: States, looks: int = 1) -> Search:
    return Search(of_change=True, by_state=chip.on_one_qubit & (states != "same"), looks=looks)


def may_be_the_states(chip: Chip, changed: Suspect, states: States) -> bool:
    """If they are unknown, that is only said of parts that show in the first or the last round alone."""
    term = chip.terms.parts.index(changed.parts[0])
    is_small = abs(changed.fitted_error - changed.nominal_error) < _STATE_EFFECT
    is_doubtful = states == "other" or (states == "unknown" and chip.at_the_ends[term])
    return bool(is_doubtful and is_small and chip.on_one_qubit[term])


def _states_of(today: ChipFit, baseline: ChipFit) -> States:
    if _is_inverted(today.record) * _is_inverted(baseline.record) < 0:
        return "other"
    means = (fit.record.states.mean_bits(0, fit.record.shots) for fit in (today, baseline))
    states = states_by_sweep(today.chip, *means)
    return "other" if states == "unknown" and _vary_apart(today, baseline) else states


def _is_inverted(record: Record) -> int:
    """1 if it is of the other logical state than the circuit's, -1 if of that one, and 0 if unknown."""
    return 0 if record.observables is None else 1 if record.observables.mean() > 0.5 else -1


def _vary_apart(today: ChipFit, baseline: ChipFit) -> bool:
    """Whether parts on one qubit step within the records, and not alike, as with two series of states."""
    series = [today.scores, baseline.scores]
    if len(today.scores) == len(baseline.scores):
        series = [today.scores - baseline.scores]
    return any(likeliest_step(scores[:, today.chip.on_one_qubit]) for scores in series)
