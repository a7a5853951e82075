"""Real shots from Stim: the ground truth."""

from collections.abc import Callable

import numpy as np
import stim

from ...pairs import count_differing
from ..rates.pairs import PairModel

_BITS = 2**27  # of detector flips held at once, so that memory is flat in shots


def sample_rates(
    circuit: stim.Circuit, shots: int, rng: np.random.Generator, pairs: PairModel | None = None
) -> np.ndarray:
    """The share of `shots` shots in which each detector fires, and then each group's mean r_kl."""
    return count_events(circuit, shots, rng, pairs=pairs) / (shots * columns_of(circuit.num_detectors, pairs))


def columns_of(detectors: int, pairs: PairModel | None) -> np.ndarray | int:
    """How many detectors or pairs each count of `count_events` is summed over."""
    return 1 if pairs is None else np.append(np.ones(detectors, int), pairs.sizes)


def add_events(
    rates: np.ndarray,
    rises: np.ndarray,
    circuit: stim.Circuit,
    shots: int,
    rng: np.random.Generator,
    pairs: PairModel | None = None,
) -> np.ndarray:
    """Raise measured rates by the shares `rises`, one for each, with the events of further real shots."""
    most = rises.max()
    chances = shots * columns_of(circuit.num_detectors, pairs)
    if most <= 0:
        return rates
    events = count_events(circuit, int(most * shots + rng.random()), rng, pairs=pairs)
    return (
        np.minimum(np.rint(rates * chances) + rng.binomial(events, rises.clip(0) / most), chances) / chances
    )


def count_events(
    circuit: stim.Circuit,
    shots: int,
    rng: np.random.Generator,
    under: Callable[[int, int], np.ndarray] | None = None,
    pairs: PairModel | None = None,
) -> np.ndarray:
    """For each detector; then for each group of `pairs`, how often just one of a pair fired.

    `under(start, shots)` gives packed events to flip: (detectors, bytes).
    """
    rows = circuit.num_detectors + circuit.num_measurements + 2 * circuit.num_qubits
    chunk = 256 * int(np.clip(_BITS // rows // 256, 1, 32))
    counts = np.zeros(circuit.num_detectors, np.int64)
    differing = np.zeros(0 if pairs is None else len(pairs.sizes), np.int64)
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
        if pairs is not None:
            differing += np.bincount(pairs.group, count_differing(flips, pairs.pairs)).astype(np.int64)
    return np.append(counts, differing)
