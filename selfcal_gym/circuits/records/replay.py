"""A record in place of the circuit's own noise: each shot is a recorded one, XOR miscalibration's flips."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
import stim
from scipy import sparse

from ...device import Generators
from ..codes.template import Line, Template
from ..rates.model import RateModel
from ..samplers.moments import MomentSampler
from ..samplers.sampler import Exact, in_batches
from ..samplers.simulator import CircuitSimulator
from ..samplers.stim_shots import columns_of, count_events
from .event_counts import Recording
from .stim_parser import unpack

# `auto` places errors one by one, which is exact, while a window has fewer than this for each detector,
_FEW_ERRORS = 8
_FEW_BYTES = 2**22  # and its shots take fewer bytes than this
_MAX_URN = 10**9  # NumPy's limit for a hypergeometric draw


@dataclass(eq=False)
class ReplaySimulator(CircuitSimulator):
    """The physics of one circuit on one record. `model` stays that of the circuit as given."""

    recording: Recording = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.paired and self.sampler == "moments":
            warnings.warn("sampler='moments' is ignored: the pairs of a record take real shots", stacklevel=2)
        self._gates = gates = RateModel(Template(_gates_alone(self.model.template)))
        self._moments = MomentSampler(gates)
        self._effects = sparse.csc_array(gates.mechanisms.flips)
        self._errors_per_term = np.bincount(gates.mechanisms.kind) @ gates.mechanisms.weights

    def rates(self, errors: np.ndarray) -> np.ndarray:
        return self._on_record(Exact.of(self._gates, errors).rates)

    def mean_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.rates(errors).mean(axis=1)

    def pair_rates(self, errors: np.ndarray) -> NoReturn:
        raise ValueError("a record's pairs have no exact rates; measure them, or leave out record=")

    def replay(
        self, errors: np.ndarray, shots: int, rngs: Generators, clocks: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Simulator.sample`, for windows that begin at these clocks."""
        added = Exact.of(self._gates, errors)
        if self.sampler == "stim" or self.pairs:  # only the shots themselves tell which events came together
            windows = zip(errors, clocks, itertools.cycle(rngs))
            counts = np.array([self._from_stim(*window, shots) for window in windows])
        else:
            counts = self._fast_counts(added, shots, rngs, clocks)
        detectors = self.recording.detectors
        rates = counts / (shots * columns_of(detectors, self.pairs))
        if self.folded:
            rates[:, :detectors] = [self.model.group_means(row) for row in rates[:, :detectors]]
        return rates, self._on_record(added.rates).mean(axis=1)

    def _fast_counts(self, added: Exact, shots: int, rngs: Generators, clocks: Sequence[int]) -> np.ndarray:
        """The record's events with the `added` flips: (windows, detectors)."""
        recording = self.recording
        counts = recording.counts(clock + shots for clock in clocks) - recording.counts(clocks)
        few = shots * (self._errors_per_term @ added.strengths) < _FEW_ERRORS * recording.detectors
        few &= self.sampler == "auto" and shots * recording.detectors < 8 * _FEW_BYTES
        for row in np.flatnonzero(few).tolist():
            counts[row] += self._placed(added.strengths[:, row], clocks[row], rngs[row % len(rngs)], shots)
        for batch, rates in in_batches(self._moments, added, ~few, shots, rngs):
            for row, flips in zip(batch.tolist(), np.rint(shots * rates).astype(np.int64), strict=True):
                counts[row] += flips - 2 * _hits(counts[row], flips, shots, rngs[row % len(rngs)])
        return counts

    def _on_record(self, added: np.ndarray) -> np.ndarray:
        """Exact rates, (windows, detectors), from the chances of a further flip, (groups, windows)."""
        floor = self.recording.rates
        return floor + (1 - 2 * floor) * added.T.take(self._gates.group, axis=1)

    def _from_stim(self, errors: np.ndarray, clock: int, rng: np.random.Generator, shots: int) -> np.ndarray:
        def recorded(start: int, size: int) -> np.ndarray:
            events = unpack(self.recording.window(clock + start, size), self.recording.detectors)
            return np.packbits(events.T, axis=1, bitorder="little")

        return count_events(self._gates.template.fill(errors), shots, rng, recorded, self.pairs)

    def _placed(self, strengths: np.ndarray, clock: int, rng: np.random.Generator, shots: int) -> np.ndarray:
        """The change in each count. A mechanism of strength h acts a Poisson(h) number of times in a shot."""
        mechanisms = self._gates.mechanisms
        size = self.recording.detectors
        times = rng.poisson(shots * (mechanisms.weights @ strengths)[mechanisms.kind])
        effects = self._effects[:, np.repeat(np.arange(len(times)), times)]
        when = np.repeat(rng.integers(shots, size=effects.shape[1]), np.diff(effects.indptr))
        places, repeats = np.unique(when * size + effects.indices, return_counts=True)
        shot, detector = np.divmod(places[repeats % 2 == 1], size)
        fired = self.recording.window(clock, shots)[shot, detector // 8] >> detector % 8 & 1
        return np.bincount(detector, 1 - 2 * fired, size).astype(np.int64)


def _hits(events: np.ndarray, flips: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """How many of each detector's flips fall on its events."""
    if shots < _MAX_URN:
        return rng.hypergeometric(events, shots - events, flips)
    p = events / shots
    q = flips / shots
    hits = np.rint(rng.normal(p * flips, np.sqrt(shots * p * (1 - p) * q * (1 - q)))).astype(np.int64)
    return hits.clip(np.maximum(events + flips - shots, 0), np.minimum(events, flips))


def _gates_alone(template: Template) -> Iterator[Line]:
    """The circuit with no noise but that of miscalibration."""
    for line in template.lines:
        if line.gate >= 0 or line.name == "}":
            yield line
        elif line.name.startswith("HERALDED"):
            yield Line("MPAD", targets=" ".join("0" for _ in line.targets.split()))
        elif (gate := stim.gate_data(line.name)).produces_measurements:
            yield line._replace(args=())
        elif not gate.is_noisy_gate:
            yield line
