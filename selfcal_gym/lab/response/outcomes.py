"""What each measurement read, from the raw results or, as far as they show it, from the events."""

import collections

import numpy as np
import stim

from ...circuits.measurements import Measurements
from ..shots import Shots

_SAMPLES = 64  # in which a random outcome shows both values


class Outcomes:
    """Gives each outcome's sign: 1 if it read 1, -1 if it read 0, and 0 if that is not known.

    Events show the outcomes that the noiseless circuit fixes, since each detector then gives one more.
    Sweep bits are taken to be random.
    """

    def __init__(self, circuit: stim.Circuit, measurements: Measurements) -> None:
        self._measurements = measurements
        samples = circuit.without_noise().compile_sampler(seed=0).sample(_SAMPLES)
        self._reference = samples[0]
        self._fixed = (samples == samples[0]).all(axis=0) & ~_swept(circuit)
        self._steps, free = self._solution()
        self._open_flips = self._flips(np.zeros((len(free), circuit.num_detectors), bool), free).T

    def signs(self, shots: Shots) -> np.ndarray:
        """(measurements, shots)."""
        if shots.measurements is not None:
            return 2 * shots.measurements.T.astype(np.int8, order="C") - 1
        flips = self._flips(shots.events, [])
        # No detector sees a logical flip, so take the way that needs fewer errors.
        for flipped in self._open_flips:
            flips[flipped] ^= flips[flipped].mean(axis=0) > 0.5
        return (2 * (flips ^ self._reference[:, None]).astype(np.int8) - 1) * self._fixed[:, None]

    def _flips(self, events: np.ndarray, free: list[int]) -> np.ndarray:
        """(measurements, shots). Shot i also has the flip of `free[i]`."""
        flips = np.zeros((len(self._fixed), len(events)), bool)
        flips[free, np.arange(len(free))] = True
        for measurement, detector in self._steps:
            others = np.logical_xor.reduce(flips[self._measurements.of_detector(detector)])
            flips[measurement] = events[:, detector] ^ others
        return flips

    def _solution(self) -> tuple[list[tuple[int, int]], list[int]]:
        """Each fixed measurement with the detector that gives it, in order, and those that none gives."""
        members = self._measurements.members
        usable = np.flatnonzero(members @ ~self._fixed == 0).tolist()
        unknown = {detector: set(self._measurements.of_detector(detector).tolist()) for detector in usable}
        detectors_of = collections.defaultdict(list)
        for detector, own in unknown.items():
            for measurement in own:
                detectors_of[measurement].append(detector)

        steps = []
        free = []
        ready = collections.deque(usable)
        while detectors_of:
            if not ready:
                measurement = min(detectors_of)
                free.append(measurement)
            elif len(unknown[detector := ready.popleft()]) == 1:
                (measurement,) = unknown[detector]
                steps.append((measurement, detector))
            else:
                continue
            for detector in detectors_of.pop(measurement):
                unknown[detector].remove(measurement)
                ready.append(detector)
        return steps, free


def _swept(circuit: stim.Circuit) -> np.ndarray:
    """(measurements,), those whose outcome depends on a sweep bit."""
    count = circuit.num_measurements
    each = circuit + stim.Circuit("\n".join(f"DETECTOR rec[{number - count}]" for number in range(count)))
    sweeps = np.random.default_rng(0).random((_SAMPLES, circuit.num_sweep_bits)) < 0.5
    zeros = np.zeros((_SAMPLES, count), bool)
    flips = each.compile_m2d_converter().convert(
        measurements=zeros, sweep_bits=sweeps, append_observables=False
    )
    return (flips != flips[0]).any(axis=0)[circuit.num_detectors :]
