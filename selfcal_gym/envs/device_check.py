"""A check that a user's device keeps the promises of `Device`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..device import Device, measure_together
from .registration import DeviceEnv

_ROWS = 8  # controls that are tried, at growing distances from the setpoint
_SHOTS = 2000
_WINDOWS = 200  # whose mean is compared with the exact rates
_SIGMAS = 6
_GATES = 20  # that are moved one at a time
_LATE = 10**7  # a clock


def check_device(make_device: Callable[..., Device], **arguments: Any) -> None:
    """Raise `AssertionError`, naming the rule, if `make_device(drift=..., **arguments)` breaks one.

    Its exact rates must be chances, be least at the setpoint, and fit its `Problem`. Its measurements must
    average to them and follow from the seed, alone and in a vector env.

    Args:
        make_device: a class or a function that returns a `Device`.
        **arguments: its keyword arguments, other than `drift`.
    """
    device = DeviceEnv(make_device, **{**arguments, "drift": "none"}).device
    moving = DeviceEnv(make_device, **{**arguments, "drift": "step"}).device
    device.reset(0)
    _require(not device.setpoint.any() and moving.setpoint.any(), "make_device must pass drift to its Device")
    _require(
        device.problem.bounds == (-1, 1), "the controls of an env span (-1, 1), and so must problem.bounds"
    )

    rng = np.random.default_rng(0)
    distances = np.geomspace(0.003, 0.5, _ROWS)[:, None]
    controls = rng.uniform(-1, 1, (_ROWS, device.problem.num_controls)) * distances
    _check_exact_rates(device, controls)
    if device.coupling is None:
        _check_incidence(device, controls[-1], rng)
    _check_seeding(device, controls)
    _check_average(device, controls[-1])


def _check_exact_rates(device: Device, controls: np.ndarray) -> None:
    problem = device.problem
    shape = (_ROWS, problem.num_detectors)
    exact = device.expected_rates(controls)
    _require(_are_rates(exact, shape), f"rates() must give numbers from 0 to 1, of shape {shape}")
    alone = [device.expected_rates(control) for control in controls]
    _require(np.allclose(exact, alone), "rates() must give the same for a window, alone or in a batch")
    _require(np.allclose(device.mean_rates(controls), exact.mean(1)), "mean_rates() must be their mean")

    oracle = device.expected_rates(device.setpoint).mean()
    others = device.mean_rates(np.vstack([controls, -controls]))
    _require(others.min() > oracle - 1e-9, "the setpoint must be the best control")
    late = device.mean_rates(np.zeros((1, problem.num_controls)), [_LATE])[0]
    _require(device.floors_move or np.isclose(late, oracle), "rates move with the clock; set floors_move")
    grouped = problem.fold(exact)[:, problem.detector_group]
    _require(np.allclose(grouped, exact), "detectors of one detector_group must have the same rate")


def _check_incidence(device: Device, control: np.ndarray, rng: np.random.Generator) -> None:
    problem = device.problem
    oracle = device.expected_rates(device.setpoint)
    gate_of = np.arange(problem.num_controls) // problem.params_per_gate
    for gate in rng.permutation(problem.num_gates)[:_GATES]:
        rates = device.expected_rates(control * (gate_of == gate))
        unlinked = problem.incidence[:, [gate]].toarray()[:, 0] == 0
        _require(np.allclose(rates[unlinked], oracle[unlinked]), f"the incidence lacks a link of gate {gate}")


def _check_seeding(device: Device, controls: np.ndarray) -> None:
    shape = (_ROWS, device.problem.num_detectors)
    rates, true_rates, _ = _twin(device, 0).windows(controls, _SHOTS)
    _require(_are_rates(rates, shape), f"sample() must give rates from 0 to 1, of shape {shape}")
    again = _twin(device, 0).measure(controls, _SHOTS)
    _require(
        np.array_equal(rates, again), "two measurements with one seed differ; take all randomness from rngs"
    )

    twins = [_twin(device, seed) for seed in range(_ROWS)]
    together = measure_together(twins, controls[:, None], _SHOTS).rates[:, : shape[1]]
    alone = [_twin(device, seed).measure(control, _SHOTS) for seed, control in enumerate(controls)]
    _require(np.allclose(together, alone), "sample() must draw row i from rngs[i % len(rngs)]")
    exact = device.mean_rates(controls, _SHOTS * (np.arange(_ROWS) + 0.5))
    _require(np.allclose(true_rates, exact), "the second result of sample() must be the exact mean rates")


def _check_average(device: Device, control: np.ndarray) -> None:
    twins = (_twin(device, seed) for seed in range(_WINDOWS))
    misses = np.array([twin.expected_rates(control) - twin.measure(control, _SHOTS) for twin in twins])
    allowed = _SIGMAS * (misses.std(0) / _WINDOWS**0.5 + 1 / (_SHOTS * _WINDOWS))
    _require((np.abs(misses.mean(0)) <= allowed).all(), "sample() must average to rates()")


def _twin(device: Device, seed: int) -> Device:
    twin = device.twin()
    twin.reset(seed)
    return twin


def _are_rates(rates: np.ndarray, shape: tuple[int, int]) -> bool:
    return np.shape(rates) == shape and bool(((rates >= 0) & (rates <= 1)).all())


def _require(holds: bool | np.bool_, rule: str) -> None:
    if not holds:
        raise AssertionError(rule)
