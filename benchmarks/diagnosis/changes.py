"""Which parts have changed within one record, and when: the comparison of its earlier and later shots."""

import collections
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from selfcal_gym.pairs import pooled

from .comparison import States, may_be_the_states, search, states_by_sweep
from .parts.chip_fit import ChipFit
from .parts.mixed_model import Outlier, fit_errors
from .parts.steps import likeliest_step, step_sizes
from .parts.suspects import Suspect, ranked

_MOST_CUTS = 6
_FINER = 16  # cuts of the two pieces around a change, by which it is timed


class Change(NamedTuple):
    """A part that changed within a record.

    Attributes:
        shot: at about which it did.
        part: its `nominal_error` is that before, and its `fitted_error` that after.
    """

    shot: int
    part: Suspect

    @property
    def is_worse(self) -> bool:
        """Whether its error rose."""
        return self.part.fitted_error > self.part.nominal_error


def changes_within(fit: ChipFit) -> list[Change]:
    """Cut the record where it differs most, compare the two sides, and go on in each."""
    stretches = [(0, len(fit.pieces))]
    found: list[Change] = []
    cuts = 0
    while stretches and cuts < _MOST_CUTS:
        first, last = stretches.pop(0)
        step = likeliest_step(fit.scores[first:last])
        if step is None:
            continue
        cuts += 1
        stretches += [(first, first + step), (first + step, last)]
        for change in _changes_near(fit, first, first + step, last):
            if not any(_are_one(change, other, 2 * fit.edges[1]) for other in found):
                found.append(change)
    # Several small changes of single qubits are likelier to be prepared states that the record does not show.
    by_state = [change for change in found if may_be_the_states(fit.chip, change.part, "other")]
    if len(by_state) > 1 and fit.chip.circuit.num_sweep_bits and fit.record.states.bits is None:
        found = [change for change in found if change not in by_state]
    return sorted(found, key=lambda change: change.shot)


def _are_one(change: Change, other: Change, reach: int) -> bool:
    is_near = abs(change.shot - other.shot) <= reach
    return is_near and change.is_worse == other.is_worse and change.part.parts[0] in other.part.parts


def _changes_near(fit: ChipFit, first: int, cut: int, last: int) -> Iterator[Change]:
    """Compare the pieces on each side of the cut. Each part that differs is then sized at its own cut."""
    measured = np.array([totals.measured for totals in fit.piece_totals[first:last]])
    wanted = collections.defaultdict(set)
    for outlier, part in _differing(fit, first, cut, last, fit.strengths):
        own = first + _rise(measured, outlier)
        if not may_be_the_states(fit.chip, part, _states(fit, own - 1, own + 1)):
            wanted[own].update(outlier.terms)

    for own, terms in wanted.items():
        before = fit_errors(fit.totals(pooled(fit.pieces[first:own]), fit.usual_strengths)).strengths
        states = _states(fit, own - 1, own + 1)
        for outlier, part in _differing(fit, first, own, last, before):
            if outlier.terms[0] in terms and not may_be_the_states(fit.chip, part, states):
                yield Change(_shot_of(fit, outlier, own), part)


def _differing(
    fit: ChipFit, first: int, cut: int, last: int, before: np.ndarray
) -> Iterator[tuple[Outlier, Suspect]]:
    """The parts that differ between the two sides of a cut, if they had these strengths before it."""
    earlier = fit.totals(pooled(fit.pieces[first:cut]), before)
    change = fit.totals(pooled(fit.pieces[cut:last]), before).since(earlier)
    result = fit_errors(change, search(fit.chip, _states(fit, first, last), looks=len(fit.pieces)))
    for outlier in result.outliers:
        alone = result._replace(outliers=[outlier])
        yield outlier, ranked(change, alone, fit.parts, int(np.sign(outlier.excess)))[0]


def _states(fit: ChipFit, first: int, last: int) -> States:
    """Whether the prepared state changes within these pieces."""
    record = fit.record
    start, stop = (record.quiet.shot_at(fit.edges[piece]) for piece in (first, last))
    changes = record.states.starts[1:]
    if ((start <= changes) & (changes <= stop)).any():
        return "other"
    means = record.states.mean_bits(start, stop)
    return states_by_sweep(fit.chip, means, means)


def _rise(measured: np.ndarray, outlier: Outlier) -> int:
    """The number of pieces, (pieces, rows), before this outlier's change."""
    return 1 + int(step_sizes(np.sign(outlier.excess) * measured @ outlier.estimator).argmax())


def _shot_of(fit: ChipFit, outlier: Outlier, cut: int) -> int:
    edges = np.linspace(fit.edges[cut - 1], fit.edges[cut + 1], _FINER + 1).astype(int).tolist()
    pieces = (fit.counted(start, stop) for start, stop in itertools.pairwise(edges))
    measured = np.array([fit.totals(piece, fit.strengths).measured for piece in pieces])
    return fit.record.quiet.shot_at(edges[_rise(measured, outlier)])
