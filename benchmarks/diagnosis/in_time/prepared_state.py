"""When a record's prepared state changes. A 1 decays and is misread more than a 0, which is no wander."""

from typing import Any, NamedTuple

import numpy as np
import stim
from scipy import special

from selfcal_gym.circuits.records.event_counts import Recording
from selfcal_gym.circuits.records.reading import sweep_chunks, unequal
from selfcal_gym.circuits.records.stim_parser import unpack

_SHORTEST = 200  # shots of one state, on average; states that change faster average out in a window
_ROUND = [int(step * 10**power) for power in range(2, 10) for step in (1, 2, 2.5, 5)]
_MOST_STATES, _MOST_EDGES = 100, 32  # that are tried without sweep bits, and looked at for each length
_CHANCE = 1e-4  # of finding a given length by chance


class States(NamedTuple):
    """Runs of shots with one prepared state. States that change quickly make one run.

    Attributes:
        starts, labels: (runs,), the shot at which each begins, and a label for its state.
        bits: (runs, sweep bits), the mean of each bit; `None` if the sweep is not known.
    """

    starts: np.ndarray = np.zeros(1, int)
    labels: np.ndarray = np.zeros(1, int)
    bits: np.ndarray | None = None

    def mean_bits(self, start: int, stop: int) -> np.ndarray | None:
        """Over these shots."""
        if self.bits is None:
            return None
        lengths = np.diff(np.append(self.starts, stop).clip(start, stop))
        return np.average(self.bits, axis=0, weights=lengths)


def prepared_states(circuit: stim.Circuit, recording: Recording, sweep: Any, format: str | None) -> States:
    """From the sweep bits; or, if the circuit has some and they are not given, from the rates' steps."""
    if sweep is not None:
        return _swept(circuit, recording.shots, sweep, format)
    if circuit.num_sweep_bits and (length := _step_length(recording)):
        starts = np.arange(0, recording.shots, length)
        return States(starts, np.arange(len(starts)))
    return States()


def _swept(circuit: stim.Circuit, shots: int, sweep: Any, format: str | None) -> States:
    starts: list[int] = []
    states: list[np.ndarray] = []
    ones = np.zeros(circuit.num_sweep_bits)
    last = np.full(len(ones), 2)
    done = 0
    for chunk in sweep_chunks(circuit, sweep, format):
        bits = unpack(chunk, len(ones))
        changes = np.append((bits[0] != last).any(), (chunk[1:] != chunk[:-1]).any(axis=1))
        new = np.flatnonzero(changes)[: max(shots // _SHORTEST + 1 - len(starts), 0)]
        starts += (done + new).tolist()
        states += list(bits[new])
        ones += bits.sum(axis=0)
        last = bits[-1]
        done += len(bits)
    if done != shots:
        raise unequal(done, shots)
    if len(starts) > shots // _SHORTEST:
        return States(bits=ones[None] / shots)
    return States(
        np.array(starts), np.unique(states, axis=0, return_inverse=True)[1].ravel(), np.array(states)
    )


def _step_length(recording: Recording) -> int:
    """The length of runs at whose edges the rates jump clearly more than at their middles, or 0."""
    shots, best, found = recording.shots, 0.0, 0
    even = [shots // count for count in range(2, _MOST_STATES + 1) if shots % count == 0]
    for length in sorted({*even, *_ROUND, *(2 ** np.arange(8, 32)).tolist()}):
        if length < _SHORTEST or not (count := (shots - length // 2) // length) or count > _MOST_STATES:
            continue
        edges = length * np.unique(np.linspace(1, count, _MOST_EDGES).astype(int))
        jumps, within = (_jumps(recording, clocks, length // 2) for clocks in (edges, edges - length // 2))
        freedom = max(
            len(edges) * recording.detectors / 8, 1
        )  # neighbours share errors, and medians are loose
        # At a multiple of the true length the edges jump too, but so do the middles.
        if jumps > within * special.fdtri(freedom, freedom, 1 - _CHANCE) > 0 and jumps / within**2 > best:
            best, found = jumps / within**2, length
    return found


def _jumps(recording: Recording, clocks: np.ndarray, reach: int) -> float:
    """The median, which a burst does not move, of the chi-square between the shots on each side."""
    before, at, after = (recording.counts(clocks + side * reach) for side in (-1, 0, 1))
    return float(np.median(((after - 2 * at + before) ** 2 / (after - before + 1)).mean(axis=1)))
