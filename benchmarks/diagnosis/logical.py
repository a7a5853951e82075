"""A record's logical error rate, under matching with its fitted errors."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from selfcal_gym.circuits.codes.error_models import split_errors

from ..loading import registry
from .parts.chip_fit import ChipFit

_EVENTS = 4_000_000  # that are decoded at most, in shots from all over the record
_PIECES = 200


class LogicalErrors(NamedTuple):
    """Of the shots that were decoded.

    Attributes:
        shots: their number.
        errors: those that the decoder got wrong.
        per_shot: their share.
        interval: of `per_shot`, at 95%.
        per_round: as if every round erred alike.
    """

    shots: int
    errors: int
    per_shot: float
    interval: tuple[float, float]
    per_round: float


def logical_errors(fit: ChipFit) -> LogicalErrors | str:
    """Or why they cannot be counted."""
    record = fit.record
    if not fit.chip.circuit.num_observables:
        return "the circuit has no observable"
    if record.observables is None:
        return "the record has no observables; give raw measurements, or their flips as --observables FILE"
    try:
        pymatching = registry.require("pymatching", "decode")
    except ImportError as error:
        return str(error)
    model = split_errors(fit.circuit())
    if model is None:
        return "matching cannot decode this circuit; give the model of --dem to another decoder"

    matching = pymatching.Matching(model)
    share = min(_EVENTS / max(record.recording.rates.sum() * record.shots, 1), 1)
    edges = np.unique(np.linspace(0, record.shots, _PIECES + 1).astype(int))
    stops = edges[:-1] + np.ceil(share * np.diff(edges)).astype(int)
    wrong = []
    for start, stop in zip(edges.tolist(), stops.tolist(), strict=False):
        try:
            guesses = matching.decode_batch(record.recording.packed(start, stop), bit_packed_shots=True)
        except ValueError:
            return "some shots have events that no errors of the circuit give"
        wrong.append(guesses != record.observables[start:stop])
    misses = np.concatenate(wrong)
    misses ^= misses.mean(axis=0) > 0.5  # the other logical state, or a flip that the circuit lacks

    errors = int(misses.any(axis=1).sum())
    interval = stats.binomtest(errors, len(misses)).proportion_ci()
    per_shot = errors / len(misses)
    per_round = (1 - max(1 - 2 * per_shot, 0) ** (1 / max(fit.chip.rounds.max(), 1))) / 2
    return LogicalErrors(
        len(misses), errors, per_shot, (float(interval.low), float(interval.high)), float(per_round)
    )
