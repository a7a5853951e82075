"""A record in place of the circuit's own noise: each shot is a recorded one, XOR miscalibration's flips."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np
import stim
from scipy import sparse

from ...device import Generators
from ..codes.template import Line, Template
from ..rates.model import RateModel
from ..samplers.moments import MomentSampler, in_batches
from ..samplers.simulator import CircuitSimulator
from ..samplers.stim_shots import columns_of, count_events
from .event_counts import Recording
from .stim_parser import unpack

# `auto` places errors one by one, which is exact, while a window has fewer than this for each detector,
_FEW_ERRORS = 8
_FEW_BYTES = 2**22  # and its shots take fewer bytes than this
_MAX_URN = 10**9  # NumPy's limit for a hypergeometric draw


class ReplaySimulator(CircuitSimulator):
    """The physics of one circuit on one record. `model` stays that of the circuit as given."""

    def __init__(self, model: RateModel, sampler: str, recording: Recording) -> None:
        self.model, self.sampler, self.recording, self.folded = model, sampler, recording, False
        self._gates = gates = RateModel(Template(_gates_alone(model.template)))
        self.moments = MomentSampler(gates)
        self._effects = sparse.csc_array(gates.mechanisms.flips)
        self._kinds = np.bincount(gates.mechanisms.kind) @ gates.mechanisms.weights

    def rates(self, errors: np.ndarray) -> np.ndarray:
        gates = self._gates
        return self._on_record(gates.group_rates(gates.totals(gates.gate_strengths(errors))))

    def mean_rates(self, errors: np.ndarray) -> np.ndarray:
        return self.rates(errors).mean(axis=1)

    def replay(
        self, errors: np.ndarray, shots: int, rngs: Generators, clocks: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Simulator.sample`, for windows that begin at these clocks."""
        strengths = self._gates.gate_strengths(errors)
        totals = self._gates.totals(strengths)
        added = self._gates.group_rates(totals)
        own = [rngs[row % len(rngs)] for row in range(len(errors))]
        if self.sampler == "stim" or self.pairs:  # only the shots themselves tell which events came together
            counts = np.array([self._from_stim(*row, shots) for row in zip(errors, clocks, own, strict=True)])
        else:
            counts = self.recording.counts(clock + shots for clock in clocks) - self.recording.counts(clocks)
            few = shots * (self._kinds @ strengths) < _FEW_ERRORS * self.recording.detectors
            few &= self.sampler == "auto" and shots * self.recording.detectors < 8 * _FEW_BYTES
            for row in np.flatnonzero(few).tolist():
                counts[row] += self._placed(strengths[:, row], clocks[row], own[row], shots)
            for rows, drawn in in_batches(self.moments, ~few, (strengths, totals, added, added), shots, rngs):
                for row, flips in zip(rows.tolist(), np.rint(shots * drawn).astype(np.int64), strict=True):
                    counts[row] += flips - 2 * _hits(counts[row], flips, shots, own[row])
        size = self.recording.detectors
        rates = counts / (shots * columns_of(size, self.pairs))
        if self.folded:
            rates[:, :size] = [self.model.group_means(row) for row in rates[:, :size]]
        return rates, self._on_record(added).mean(axis=1)

    def pair_rates(self, errors: np.ndarray) -> NoReturn:
        raise ValueError("a record's pairs have no exact rates; measure them, or leave out record=")

    def _choose_sampler(self) -> None:
        if self.pairs and self.sampler == "moments":
            warnings.warn("sampler='moments' is ignored: the pairs of a record take real shots", stacklevel=2)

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
        mechanisms, size = self._gates.mechanisms, self.recording.detectors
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
    p, q = events / shots, flips / shots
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
