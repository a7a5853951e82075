"""The transmon chip against a state vector, and against the figures of a real one."""

from collections.abc import Iterator

import numpy as np

from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.transmon.physics import UNITS

from ...scoring.logical import decoded_rates
from ...tables import Table
from ..loops import circuit_device
from .state_vector import detector_rates

_ID = "TransmonCalib-v0"
_OFFSET = 0.3  # the sd of each control's, which gives angles of 0.03 to 0.07
_LOGICAL_SHOTS = 200_000


def study() -> Iterator[Table]:
    rows = []
    for seed in range(3):
        exact, summed, twirled = coherent_rates(3, 8, seed)
        mean = exact.mean(axis=0)
        noise = exact.std(axis=0, ddof=1) / np.sqrt(len(exact))
        misses = (np.sqrt(np.mean((miss / mean) ** 2)) for miss in (summed - mean, twirled - mean, noise))
        rows.append([seed, f"{mean.mean():.3f}", *(f"{miss:.1%}" for miss in misses)])
    columns = ["draw", "mean rate", "twirl=False", "twirl=True", "noise of the check"]
    yield Table("The rms miss of single detectors' rates, against 17 qubits' state vector", columns, rows)
    yield _calibrated()


def coherent_rates(distance: int, samples: int, seed: int, without: tuple[str, ...] = ()) -> list[np.ndarray]:
    """Over two rounds of coherent errors alone: the state vector's samples, then the env's two rules.

    The controls of the kinds in `without`, such as `"coupler.coupling"`, stay at their setpoints.
    """
    arguments = {"distance": distance, "rounds": 2, "tls": 0, "drift": "none"}
    devices = [circuit_device(_ID, {**arguments, "twirl": twirl}) for twirl in (False, True)]
    names = devices[0].problem.control_names or ()
    kinds = [name.partition(".")[2] for name in names]
    coherent = [not kind.startswith(("readout", "frequency.idle", *without)) for kind in kinds]
    control = np.random.default_rng(seed).normal(0, _OFFSET, len(names)).clip(-1, 1) * coherent
    physical = control * devices[0].gate_errors.omega.T.ravel() * [UNITS[kind][0] for kind in kinds]
    ideal = devices[0].circuit(control).without_noise()
    exact = detector_rates(ideal, dict(zip(names, physical, strict=True)), samples, seed)
    return [exact, *((1 - _contrast(each, control) / _contrast(each, 0 * control)) / 2 for each in devices)]


def _contrast(device: CircuitDevice, control: np.ndarray) -> np.ndarray:
    """1 - 2 rate by Stim's error model, without the leakage that no state of qubits can hold."""
    circuit = device.circuit(control).flattened()
    kept = circuit[:0]
    for op in circuit:
        if not op.name.startswith("DEPOLARIZE"):
            kept.append(op)
    contrast = np.ones(circuit.num_detectors)
    for error in kept.detector_error_model().flattened():
        if error.type == "error":
            flipped = [target.val for target in error.targets_copy() if target.is_relative_detector_id()]
            contrast[flipped] *= 1 - 2 * error.args_copy()[0]
    return contrast


def _calibrated() -> Table:
    rows = []
    for distance in (3, 5, 7):
        device = circuit_device(_ID, {"distance": distance}, 0)
        controls = {"calibrated": device.setpoint, "drifted": 0 * device.setpoint}
        rates = [device.expected_rates(control) for control in controls.values()]
        bulk = rates[0][distance**2 - 1 : -(distance**2 - 1)].mean()
        logical = decoded_rates(device, controls, _LOGICAL_SHOTS, "matching", 0).values()
        means = (f"{rate:.1%}" for rate in (rates[0].mean(), bulk, rates[1].mean()))
        rows.append([distance, *means, *(f"{each.rate:.2e}" for each in logical)])
    columns = [
        "d",
        "calibrated",
        "its bulk",
        "after the default step",
        "logical, calibrated",
        "after the step",
    ]
    return Table(f"Mean detection rates, and logical errors in {_LOGICAL_SHOTS:,} shots", columns, rows)
