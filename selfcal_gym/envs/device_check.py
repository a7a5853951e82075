"""A check that a user's device keeps the promises of `Device`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..device import Device, measure_together
from .registration import DeviceEnv

_SHOTS, _WINDOWS, _SIGMAS = 2000, 200, 6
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
    device, moving = (DeviceEnv(make_device, **{**arguments, "drift": d}).device for d in ("none", "step"))
    problem, rng = device.problem, np.random.default_rng(0)
    device.reset(0)
    _require(not device.setpoint.any() and moving.setpoint.any(), "make_device must pass drift to its Device")
    _require(problem.bounds == (-1, 1), "the controls of an env span (-1, 1), and so must problem.bounds")

    size, shape = problem.num_controls, (8, problem.num_detectors)
    controls = rng.uniform(-1, 1, (8, size)) * np.geomspace(0.003, 0.5, 8)[:, None]
    exact, oracle = device.expected_rates(controls), device.expected_rates(np.zeros(size))
    _require(_are_rates(exact, shape), f"rates() must give numbers from 0 to 1, of shape {shape}")
    alone = [device.expected_rates(control) for control in controls]
    _require(np.allclose(exact, alone), "rates() must give the same for a window, alone or in a batch")
    _require(np.allclose(device.mean_rates(controls), exact.mean(1)), "mean_rates() must be their mean")
    others = device.mean_rates(np.vstack([controls, -controls]))
    _require(others.min() > oracle.mean() - 1e-9, "the setpoint must be the best control")
    late = device.mean_rates(np.zeros((1, size)), [_LATE])[0]
    _require(
        device.floors_move or np.isclose(late, oracle.mean()), "rates move with the clock; set floors_move"
    )
    grouped = problem.fold(exact)[:, problem.detector_group]
    _require(np.allclose(grouped, exact), "detectors of one detector_group must have the same rate")
    for gate in rng.permutation(problem.num_gates)[: _GATES if device.coupling is None else 0]:
        rates = device.expected_rates(controls[-1] * (np.arange(size) // problem.params_per_gate == gate))
        unlinked = problem.incidence[:, [gate]].toarray()[:, 0] == 0
        _require(np.allclose(rates[unlinked], oracle[unlinked]), f"the incidence lacks a link of gate {gate}")

    def member(seed: int) -> Device:
        twin = device.twin()
        twin.reset(seed)
        return twin

    rates, means, _ = member(0).windows(controls, _SHOTS)
    _require(_are_rates(rates, shape), f"sample() must give rates from 0 to 1, of shape {shape}")
    same = np.array_equal(rates, member(0).measure(controls, _SHOTS))
    _require(same, "two measurements with one seed differ; take all randomness from rngs")
    together = measure_together([member(seed) for seed in range(8)], controls, _SHOTS).rates[:, : shape[1]]
    alone = [member(seed).measure(control, _SHOTS) for seed, control in enumerate(controls)]
    _require(np.allclose(together, alone), "sample() must draw row i from rngs[i % len(rngs)]")
    wanted = device.mean_rates(controls, _SHOTS * (np.arange(8) + 0.5))
    _require(np.allclose(means, wanted), "the second result of sample() must be the exact mean rates")
    twins, control = map(member, range(_WINDOWS)), controls[-1]
    misses = np.array([-twin.expected_rates(control) + twin.measure(control, _SHOTS) for twin in twins])
    error = _SIGMAS * (misses.std(0) / _WINDOWS**0.5 + 1 / (_SHOTS * _WINDOWS))
    _require((np.abs(misses.mean(0)) <= error).all(), "sample() must average to rates()")


def _are_rates(rates: Any, shape: tuple[int, int]) -> bool:
    return np.shape(rates) == shape and bool(((rates >= 0) & (rates <= 1)).all())


def _require(holds: Any, rule: str) -> None:
    if not holds:
        raise AssertionError(rule)
