"""Where the fast sampler's pairs hold, against real Stim shots."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import stim
from scipy import linalg

from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.gates.signals import Signals, pair_ends
from selfcal_gym.pairs import averaging

from ...tables import Table
from ..loops import circuit_device
from .sampler import largest

_CHUNK = 2**21  # entries that are held at once
_WINDOW = 256  # real shots


class PairErrors(NamedTuple):
    """Relative errors of the fast sampler; for a family of quantities, the largest."""

    mean: float  # of each L_kl, from the mean of the windows, against the exact one
    variance: float  # of each L_kl
    information: float  # on each gate's error
    median_information: float
    gain: float  # no error: the median information in real shots, over that of their rates alone


def agreement(device: CircuitDevice, control: np.ndarray, shots: int, windows: int) -> PairErrors:
    """Compare a static device's windows with as many windows of Stim's shots, each scaled to one shot.

    Both are read as `Signals`, to first order about the exact rates.
    """
    problem = device.problem
    signals = Signals(device.problem)
    assert problem.pairs is not None and problem.pair_group is not None and problem.detector_group is not None
    size = problem.num_detectors
    groups = problem.detector_group.max() + 1
    rates = device.expected_rates(control)
    pairs = device.expected_pair_rates(control)
    by_pair = averaging(problem.pair_group)
    first, second = problem.pairs.T
    gaps = 1 - 2 * rates
    products = (1 - 2 * rates[first]) * (1 - 2 * rates[second])
    ends = pair_ends(problem, products / (by_pair @ products)[problem.pair_group])

    def linear(measured: np.ndarray) -> np.ndarray:
        own = 2 * (measured[:, :size] - rates) / gaps
        shared = own @ ends.T - (measured[:, size:] - pairs) / (1 - 2 * pairs)
        return np.hstack([problem.fold(own), shared]).astype(np.float32)

    def moments(draw: Callable[[int], np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
        rows = max(1, min(count, _CHUNK // len(first)))
        total = np.zeros(size + len(pairs))
        squares = np.zeros((signals.weights.shape[0],) * 2)
        for _ in range(count // rows):
            measured = draw(rows)
            values = linear(measured)
            total = total + measured.sum(axis=0)
            squares = squares + values.T @ values
        count -= count % rows
        return total / count, squares / count

    def real(rows: int) -> np.ndarray:
        simulator = stim.FlipSimulator(
            batch_size=rows * _WINDOW, disable_stabilizer_randomization=True, seed=next(seeds)
        )
        simulator.do(circuit)
        events = simulator.get_detector_flips(bit_packed=True).view(np.uint64).reshape(size, rows, -1)
        own, differing = (np.bitwise_count(x).sum(axis=2) for x in (events, events[first] ^ events[second]))
        return np.vstack([own, by_pair @ differing]).T / _WINDOW

    circuit = device.circuit(control)
    seeds = itertools.count()
    truth = _WINDOW * moments(real, windows)[1]
    mean, fast = moments(lambda rows: device.measure(np.tile(control, (rows, 1)), shots, pairs=True), windows)
    found, exact = (problem.pair_strengths(*each) for each in (np.split(mean, [size]), (rates, pairs)))
    weights = signals.weights.toarray()[:, signals.weights.sum(axis=0) > 0]
    ours = _information(shots * fast, weights, windows)
    theirs = _information(truth, weights, windows)
    alone = _information(truth[:groups, :groups], weights[:groups], windows)
    variances = (shots * fast.diagonal() / truth.diagonal())[groups:]
    mean_error, variance_error, worst = (
        largest(ratio - 1) for ratio in (found / exact, variances, ours / theirs)
    )
    medians = float(np.median(ours / theirs) - 1), float(np.median(theirs / alone))
    return PairErrors(mean_error, variance_error, worst, *medians)


def _information(covariance: np.ndarray, weights: np.ndarray, samples: int) -> np.ndarray:
    """Fisher's, on each gate's error. The factor takes out the bias of a sampled covariance's inverse."""
    precision = (weights * linalg.solve(covariance, weights, assume_a="pos")).sum(axis=0)
    return precision * (1 - (len(covariance) + 1) / samples)


def study() -> list[Table]:
    codes = {"surface d=5": ("SurfaceCalib-v0", {"distance": 5}), "BB 72": ("BBCalib-v0", {"rounds": 4})}
    surface, bb = codes
    cases = [(surface, 0.0, shots) for shots in (100, 200, 400, 2000)]
    cases += [(surface, amplitude, 2000) for amplitude in (0.35, 0.6, 0.75, 1.0)]
    cases += [(bb, 0.0, 500), (bb, 0.35, 20_000), (bb, 0.5, 20_000)]
    rows = []
    for code, amplitude, shots in cases:
        env_id, arguments = codes[code]
        drift = {"name": "step", "amplitude": amplitude}
        device = circuit_device(env_id, {**arguments, "drift": drift, "sampler": "moments", "pairs": True}, 0)
        control = np.zeros(device.problem.num_controls)
        windows = 60_000 if code == surface else 30_000
        *errors, gain = agreement(device, control, shots, windows)
        rates = device.expected_rates(control)
        shared = device.problem.pair_strengths(rates, device.expected_pair_rates(control))
        state = [f"{rates.mean():.3f}", shots, f"{shots * rates.min():.1f}", f"{shared.max():.3f}"]
        rows.append([code, *state, *(f"{error:+.1%}" for error in errors), f"{gain:.2f}"])
    columns = ["code", "mean rate", "shots", "fewest events", "largest L", "worst mean", "worst variance"]
    columns += ["worst information", "median information", "gain"]
    return [Table("Error of the fast sampler's pairs", columns, rows)]
