"""Measure how far a readout *leans*: its chance to read 1 as 0, less its chance to read 0 as 1.

If a qubit mostly reads 0, a threshold that leans toward 0 fires fewer detectors and hides errors. The lean
shows in the shots in which an earlier error has flipped the qubit.

A detector's *context* is two earlier outcomes of one of its qubits. They foretell what its own measurements
will read, and share no error with it. So under any Pauli noise its rate is the same in each context, and it
differs by the lean times the difference in what they read.
"""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import stim
from scipy import sparse

from ...circuits.codes.uniform_noise import with_noise
from ...circuits.measurements import Measurements
from ..batch import Windows
from ..controls import Control
from ..shots import Shots
from .outcomes import Outcomes

_CONTEXTS = 4
_TRIAL_NOISE, _TRIAL_SHOTS = 0.003, 8192  # of the simulation that shows whether a context shares an error
_SHARED = 0.08  # the correlation from which it does; shot noise gives 0.01
_CAUTION = 1.25  # on the variance of a signal; those of different detectors are nearly independent
_LEAST_GAP = 0.1  # of 1 - 2 rate


class Leans(NamedTuple):
    """What a batch shows of the leans. A signal is a detector's rate in one context, less its mean rate.

    Attributes:
        signals: (windows, signals).
        weights: sparse (signals, controls), their rise per unit of lean on a control's qubits.
        noise: (signals,), their variance from one shot.
        imbalance: (controls,), the mean sign of the outcomes of its qubits: -1 if all read 0.
    """

    signals: np.ndarray
    weights: sparse.csr_array
    noise: np.ndarray
    imbalance: np.ndarray


class Readouts:
    """The readouts that the controls may act on: those of each qubit that a control has alone.

    Attributes:
        effects: sparse (detectors, controls), the rise of `-ln(1 - 2 rate)` per unit chance of a misreading.
        of_data: (controls,), whether it has a data qubit, which is read only once.
    """

    def __init__(self, circuit: stim.Circuit, controls: Sequence[Control]) -> None:
        measurements = Measurements.of(circuit)
        owners = _owners(measurements.qubits, controls)
        self.effects = sparse.csr_array(2.0 * measurements.members @ owners)
        _, qubit_of, times = np.unique(measurements.qubits, return_inverse=True, return_counts=True)
        self.of_data = (times[qubit_of] == 1) @ owners > 0
        if not self.effects.nnz:
            return
        # A link is a detector with a control, and counts the measurements that they share.
        self._detectors, self._controls = self.effects.nonzero()
        self._links = sparse.csr_array(measurements.members[self._detectors] * owners.T[self._controls])
        self._contexts = _contexts(circuit, measurements)
        self._outcomes = Outcomes(circuit, measurements)

    def tally(self, shots: Shots, events: np.ndarray) -> np.ndarray:
        """For each context: the shots and the events of each detector, and the signs of each link."""
        signs = self._outcomes.signs(shots)
        ones = np.vstack([signs > 0, np.zeros(len(events), bool)])  # the last row stands for no context
        contexts = 2 * ones[self._contexts[:, 0]].view(np.uint8) + ones[self._contexts[:, 1]]
        linked = self._links @ signs
        tallies = []
        for context in range(_CONTEXTS):
            inside = contexts == context
            parts = inside, inside & events.T, inside[self._detectors] * linked
            tallies += [part.sum(axis=1, dtype=np.int32) for part in parts]
        return np.concatenate(tallies)

    def read(self, windows: Windows) -> Leans:
        detectors, controls = self.effects.shape
        tallies = windows.mean("contexts").reshape(len(windows.shots), _CONTEXTS, -1)
        shares, events, signs = np.split(tallies, [detectors, 2 * detectors], axis=2)
        rarity = np.divide(1, shares, out=np.zeros(shares.shape), where=shares > 0)

        rates = events.sum(axis=1, keepdims=True)
        in_context = events.sum(axis=0) / np.maximum(shares.sum(axis=0), 1e-9)
        gaps = np.maximum(1 - rates - in_context, _LEAST_GAP)  # by which other errors hide a misreading
        signals = ((events - shares * rates) * rarity / gaps).reshape(len(rates), -1)
        chances = np.maximum(np.maximum(rates.mean(axis=0), in_context), 1 / windows.shots.sum())
        noise = (_CAUTION * chances * np.maximum((rarity / gaps**2).mean(axis=0), 1)).ravel()

        mean_signs = signs.sum(axis=1, keepdims=True)
        linked = ..., self._detectors
        more_ones = ((signs - shares[linked] * mean_signs) * rarity[linked] / 2).reshape(len(rates), -1)
        rows = (np.arange(_CONTEXTS)[:, None] * detectors + self._detectors).ravel()
        columns = np.tile(self._controls, _CONTEXTS)
        weights = sparse.csr_array((more_ones.mean(axis=0), (rows, columns)), (len(noise), controls))

        # A probe also changes how well the contexts foretell, which a lean that it leaves alone would show.
        information = (weights.sum(axis=1) / noise) @ weights + 1 / windows.shots.sum()
        usual_leans = (signals.mean(axis=0) / noise) @ weights / information
        np.subtract.at(signals.T, rows, ((more_ones - more_ones.mean(axis=0)) * usual_leans[columns]).T)

        summed = np.bincount(self._controls, mean_signs.mean(axis=(0, 1)), controls)
        return Leans(signals, weights, noise, summed / np.maximum(self.effects.sum(axis=0) / 2, 1))


def _owners(qubits: np.ndarray, controls: Sequence[Control]) -> sparse.csr_array:
    """(measurements, controls), 1 where a control has the measured qubit alone."""
    owners = sparse.lil_array((len(controls), len(qubits)), dtype=np.int32)
    for number, control in enumerate(controls):
        if lone := [gate[0] for gate in control.qubits if len(set(gate)) == 1]:
            owners[number, np.flatnonzero(np.isin(qubits, lone))] = 1
    return sparse.csr_array(owners.T)


def _contexts(circuit: stim.Circuit, measurements: Measurements) -> np.ndarray:
    """The numbers of each detector's two earlier measurements, or -1: (detectors, 2)."""
    earlier = np.full(len(measurements.qubits) + 1, -1)  # the measurement before each, on its qubit
    latest: dict[int, int] = collections.defaultdict(lambda: -1)
    for number, qubit in enumerate(measurements.qubits.tolist()):
        earlier[number] = latest[qubit]
        latest[qubit] = number if qubit >= 0 else -1
    firsts = [
        min(measurements.of_detector(detector), default=-1) for detector in range(circuit.num_detectors)
    ]
    contexts = np.column_stack([earlier[firsts], earlier[earlier[firsts]]])

    simulator = stim.FlipSimulator(batch_size=_TRIAL_SHOTS, disable_stabilizer_randomization=True, seed=0)
    simulator.do(with_noise(circuit.without_noise(), _TRIAL_NOISE))
    flips = simulator.get_measurement_flips()[contexts]
    events = simulator.get_detector_flips()[:, None]
    flipped = flips.mean(axis=2)
    fired = events.mean(axis=2)
    covariance = (flips & events).mean(axis=2) - flipped * fired
    return np.where(
        covariance > _SHARED * np.sqrt(flipped * (1 - flipped) * fired * (1 - fired)), -1, contexts
    )
