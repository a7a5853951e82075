"""Where the `moments` sampler holds, against real Stim shots."""

from typing import NamedTuple

import numpy as np

from selfcal_gym.circuits.device import CircuitDevice

from ...tables import Table
from ..loops import circuit_device


class RateErrors(NamedTuple):
    """Relative errors of the `moments` sampler; for a family of quantities, the largest."""

    mean: float  # of each detector group's rate, against the exact one
    mean_variance: float  # of the variance of the mean rate
    masked_variance: float  # of the variance of each gate's masked sum


def agreement(
    device: CircuitDevice, control: np.ndarray, shots: int, windows: int, stim_shots: int
) -> RateErrors:
    """Compare a static device's windows with single Stim shots, whose variance is `shots` times theirs."""
    problem = device.problem
    sums = np.column_stack([np.ones(problem.num_detectors), (problem.incidence > 0).toarray()])
    sums = sums[:, sums.any(axis=0)].astype(np.float32)
    exact = device.expected_rates(control)
    sampler = device.circuit(control).compile_detector_sampler(seed=0)
    centre = exact.astype(np.float32)
    chunk = 2000
    chunks = (sampler.sample(chunk) - centre for _ in range(stim_shots // chunk))
    truth = np.mean([((each @ sums) ** 2).mean(0) for each in chunks], 0)
    means = []
    squares = []
    for _ in range(windows // 500):
        deviations = device.measure(np.tile(control, (500, 1)), shots) - exact
        means.append(deviations.mean(0))
        squares.append(((deviations.astype(np.float32) @ sums) ** 2).mean(0))
    bias = problem.fold(np.mean(means, 0)) / problem.fold(exact)
    error = shots * np.mean(squares, 0) / truth - 1
    return RateErrors(largest(bias), float(error[0]), largest(error[1:]))


def largest(errors: np.ndarray) -> float:
    return float(errors[np.abs(errors).argmax()])


def study() -> list[Table]:
    rows = []
    surface = ("SurfaceCalib-v0", {"distance": 5})
    bb = ("BBCalib-v0", {"code": 72})
    cases = [(surface, "none", shots) for shots in (50, 100, 200, 400, 2000)]
    cases += [(surface, "step", 100), (surface, "step", 2000)]
    cases += [(bb, "none", 100), (bb, "none", 2000), (bb, "step", 2000)]
    for (env_id, arguments), drift, shots in cases:
        device = circuit_device(env_id, {**arguments, "drift": drift, "sampler": "moments"}, 0)
        control = np.zeros(device.problem.num_controls)
        events = shots * device.expected_rates(control).min()
        errors = agreement(device, control, shots, windows=100_000, stim_shots=400_000)
        code = "surface d=5" if env_id == surface[0] else "BB 72"
        state = "calibrated" if drift == "none" else "drifted"
        rows.append([f"{code}, {state}", shots, f"{events:.1f}", *(f"{error:+.1%}" for error in errors)])
    moments = ["worst mean", "variance of mean rate", "worst masked variance"]
    return [Table("Error of the moments sampler", ["device", "shots", "fewest events", *moments], rows)]
