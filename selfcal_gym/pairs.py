"""Pairs of detectors: the errors that make them fire together, and how often exactly one of them fires."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

_BYTES = 2**22  # of pairs' shots that are compared at once

NO_PAIRS = np.zeros((0, 2), int)


class Mechanisms(NamedTuple):
    """The independent errors of the nominal circuit. One of chance p has the *strength* `-ln(1 - 2p) / 2`.

    Attributes:
        flips: sparse (detectors, mechanisms), ones where a mechanism flips a detector.
        weights: sparse (mechanisms, gates), the rise of each strength per unit of error in each gate.
        strengths: (mechanisms,), on a calibrated device without faults.
    """

    flips: sparse.csr_array
    weights: sparse.csr_array
    strengths: np.ndarray


class Tally(NamedTuple):
    """What some shots show of their detectors, and of some pairs of them.

    Attributes:
        rates: (detectors,).
        pairs, differing: (pairs, 2), and the share of shots in which exactly one of each fired, (pairs,).
    """

    shots: int
    rates: np.ndarray
    pairs: np.ndarray = NO_PAIRS
    differing: np.ndarray = np.zeros(0)


def tally(chunks: Iterable[np.ndarray], pairs: np.ndarray = NO_PAIRS) -> Tally:
    """Count in chunks of detection events, each (shots, detectors). There must be a shot."""
    shots = 0
    fired = np.zeros(1)
    differing = np.zeros(len(pairs))
    for events in chunks:
        packed = np.packbits(np.ascontiguousarray(events.T), axis=1)
        shots = shots + len(events)
        fired = fired + np.bitwise_count(packed).sum(axis=1)
        differing += count_differing(packed, pairs)
    return Tally(shots, fired / shots, pairs, differing / shots)


def pooled(tallies: Sequence[Tally]) -> Tally:
    """The tally of all their shots. They must be of the same pairs."""
    shots = sum(each.shots for each in tallies)
    rates = np.sum([each.shots * each.rates for each in tallies], axis=0) / shots
    differing = np.sum([each.shots * each.differing for each in tallies], axis=0) / shots
    return Tally(shots, rates, tallies[0].pairs, differing)


def count_differing(events: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For each pair, the shots in which exactly one fired. `events` is bit-packed: (detectors, bytes)."""
    words = np.pad(events, [(0, 0), (0, -events.shape[1] % 8)]).view(np.uint64)
    blocks = np.array_split(pairs, 1 + len(pairs) * events.shape[1] // _BYTES)
    differing = (words[block[:, 0]] ^ words[block[:, 1]] for block in blocks)
    return np.concatenate([np.bitwise_count(each).sum(axis=1, dtype=np.int64) for each in differing])


def averaging(labels: np.ndarray) -> sparse.csr_array:
    """(labels, items): the mean over the items that have each label."""
    return sparse.csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))
