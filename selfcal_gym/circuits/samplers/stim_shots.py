"""Real shots from Stim: the ground truth."""

from collections.abc import Callable

import numpy as np
import stim

_BITS = 2**27  # of detector flips held at once, so that memory is flat in shots


def sample_rates(circuit: stim.Circuit, shots: int, rng: np.random.Generator) -> np.ndarray:
    """The share of `shots` shots in which each detector fires: (detectors,)."""
    return count_events(circuit, shots, rng) / shots


def add_events(
    rates: np.ndarray, rises: np.ndarray, circuit: stim.Circuit, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Raise measured rates by the shares `rises`, (detectors,), with the events of further real shots."""
    most = rises.max()
    if most <= 0:
        return rates
    events = count_events(circuit, int(most * shots + rng.random()), rng)
    return np.minimum(np.rint(rates * shots) + rng.binomial(events, rises.clip(0) / most), shots) / shots


def count_events(
    circuit: stim.Circuit,
    shots: int,
    rng: np.random.Generator,
    under: Callable[[int, int], np.ndarray] | None = None,
) -> np.ndarray:
    """For each detector. `under(start, shots)` gives packed events to flip: (detectors, bytes)."""
    rows = circuit.num_detectors + circuit.num_measurements + 2 * circuit.num_qubits
    chunk = 256 * int(np.clip(_BITS // rows // 256, 1, 32))
    counts = np.zeros(circuit.num_detectors, np.int64)
    for done in range(0, shots, chunk):
        size = min(chunk, shots - done)
        # Stim's simulators can be neither pickled nor reseeded, so each chunk gets a new one.
        simulator = stim.FlipSimulator(
            batch_size=size,
            num_qubits=circuit.num_qubits,
            disable_stabilizer_randomization=True,
            seed=int(rng.integers(2**63)),
        )
        simulator.do(circuit)
        flips = simulator.get_detector_flips(bit_packed=True)
        if under is not None:
            flips ^= under(done, size)
        flips[:, -1] &= 0xFF >> (-size % 8)
        counts += np.bitwise_count(flips.view(np.uint64) if size % 64 == 0 else flips).sum(1, dtype=np.int64)
    return counts
