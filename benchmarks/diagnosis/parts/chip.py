"""A circuit's parts, stabilizers and pairs: all that the fits of its records share."""

import collections

import numpy as np
import stim

from selfcal_gym.circuits.layout import layout
from selfcal_gym.circuits.measurements import Measurements
from selfcal_gym.circuits.rates.measured_totals import MeasuredTotals
from selfcal_gym.circuits.rates.pairs import pairs_if_any
from selfcal_gym.pairs import NO_PAIRS, Tally

from . import correlations
from .terms import Parts


class Chip:
    """A circuit, as the diagnosis sees it.

    Attributes:
        places, place_of: each stabilizer's coordinates, (stabilizers, 2), and each detector's stabilizer.
        names: of each stabilizer: its check's qubit, as in `q9`, or else its coordinates.
        rounds: (detectors,), the round of each, from 0.
        on_one_qubit, at_the_ends: (terms,), whether each is so, and shows only in the first or last round.
        pairs, pair_group: (pairs, 2), the detectors that share a mechanism, and the group of each pair.
        later, lags: as from `correlations.later_pairs`.
    """

    def __init__(self, circuit: stim.Circuit) -> None:
        self.circuit = circuit
        self.terms = Parts(circuit)
        self.model = self.terms.model
        self.places, self.place_of = layout(self.model)
        self.measurements = Measurements.of(circuit)
        self.names = _names(self.measurements, self.places, self.place_of)
        self.rounds = _rounds(self.measurements, self.place_of)
        self.on_one_qubit = np.array([len(part.qubits) == 1 for part in self.terms.parts])
        is_inner = (self.rounds > 0) & (self.rounds < self.rounds.max())
        self.at_the_ends = is_inner @ self.model.incidence == 0

        self._pair_model = pairs = pairs_if_any(self.model)
        self.pairs = pairs.pairs if pairs else NO_PAIRS
        self.pair_group = pairs.group if pairs else np.zeros(0, int)
        self.later, self.lags = correlations.later_pairs(self.place_of, self.pairs)

    def totals(self, seen: Tally, ignored: np.ndarray, strengths: np.ndarray | None = None) -> MeasuredTotals:
        """The first pairs of `seen` are `pairs`. The others are as in `MeasuredTotals`."""
        return MeasuredTotals(self.model, seen, self.terms.base_error, self._pair_model, ignored, strengths)

    def stuck(self, silent: np.ndarray) -> np.ndarray:
        """The detectors of readouts that always say the same, from those that never fire: (detectors,)."""
        stuck = np.zeros(len(silent), bool)
        # Post-selection is by rounds, so it silences many stabilizers for a while, and not a few for good.
        if not silent.any() or 2 * len(set(self.place_of[silent])) > len(self.places):
            return stuck
        incidence = self.model.incidence.tocsc()
        for term, part in enumerate(self.terms.parts):
            seen = incidence.indices[incidence.indptr[term] : incidence.indptr[term + 1]]
            quiet = seen[silent[seen]]
            lasts = len(set(self.place_of[quiet])) < len(quiet)
            if part.kind == "readout" and 2 * len(quiet) > len(seen) and lasts:
                stuck[seen] = True
        return stuck


def _names(measurements: Measurements, places: np.ndarray, place_of: np.ndarray) -> list[str]:
    counts = [collections.Counter[int]() for _ in places]
    for detector, place in enumerate(place_of.tolist()):
        counts[place].update(measurements.qubits[measurements.of_detector(detector)].tolist())
    qubits = [own.most_common(1)[0][0] if own else -1 for own in counts]
    if min(qubits) >= 0 and len(set(qubits)) == len(qubits):
        return [f"q{qubit}" for qubit in qubits]
    return ["({:g}, {:g})".format(*place) for place in places]


def _rounds(measurements: Measurements, place_of: np.ndarray) -> np.ndarray:
    """Each comes after its stabilizer's last, and no sooner than its qubits have been measured that often."""
    times = collections.Counter[int]()
    turns = []
    for qubit in measurements.qubits.tolist():
        turns.append(times[qubit])
        times[qubit] += qubit >= 0
    following = [0] * (place_of.max() + 1)
    rounds = []
    for detector, place in enumerate(place_of.tolist()):
        rounds.append(max([following[place], *(turns[each] for each in measurements.of_detector(detector))]))
        following[place] = rounds[-1] + 1
    return np.array(rounds)
