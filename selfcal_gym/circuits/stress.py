"""Small devices that each break an assumption which a controller might make of the default one."""

import dataclasses

import stim
from scipy import special

from .. import validation
from ..arrays import Array
from ..drift.families import DriftSpec
from ..problem import Problem
from .designs import user_simulator
from .device import CircuitDevice
from .faults.hardware import HardwareSpec
from .response import Normal, Quadratic

MAX_DISTANCE = 25

_CODES = {
    "surface": "surface_code:rotated_memory_z",
    "repetition": "repetition_code:memory",
    "colour": "color_code:memory_xyz",
}


class Awkward(Quadratic):
    """A quadratic whose controls differ in curvature, of which some do nothing, and which may saturate."""

    def __init__(
        self,
        gates: int,
        params: int,
        sensitivity: float,
        unevenness: float,
        dead: float,
        ceiling: float | None,
    ) -> None:
        super().__init__(gates, params, sensitivity)
        self._unevenness = validation.number("unevenness", unevenness, 1, 1e6)
        self._least_alive = float(special.ndtri(validation.number("dead", dead, 0, 0.99)))
        self._ceiling = None if ceiling is None else validation.number("ceiling", ceiling, 1e-9, 1)

    def draw(self, normal: Normal) -> Array:
        omega = super().draw(normal)
        xp = omega.__array_namespace__()
        sizes, lives = normal((2, *omega.shape[1:]))
        factors = self._unevenness ** (1.0 * (sizes > 0))
        scales = xp.sqrt(2 * factors / (1 + self._unevenness)) * (lives > self._least_alive)
        return omega * scales * scales[:, None]

    def excess(self, omega: Array, x: Array) -> Array:
        excess = super().excess(omega, x)
        if self._ceiling is None:
            return excess
        return self._ceiling * excess.__array_namespace__().tanh(excess / self._ceiling)


class StressDevice(CircuitDevice):
    """The arguments are those of `StressCalib-v0`."""

    def __init__(
        self,
        *,
        code: str,
        distance: int,
        base_error: float,
        params_per_gate: int,
        sensitivity: float,
        unevenness: float,
        dead: float,
        ceiling: float | None,
        ones: bool,
        sampler: str,
        device_seed: int | None,
        hardware: HardwareSpec,
        fold: bool,
        drift: DriftSpec,
        pairs: bool,
    ) -> None:
        self._ones = validation.choice("ones", ones, (False, True))
        if ones and pairs:
            raise ValueError("ones hides how much each gate moves a detector, which pairs would tell")
        simulator = user_simulator(_circuit(code, distance, base_error), params_per_gate, sampler)
        gates = len(simulator.model.template.mixing)
        response = Awkward(gates, int(params_per_gate), sensitivity, unevenness, dead, ceiling)
        super().__init__(
            simulator, 0.0, params_per_gate, sensitivity, device_seed, drift, hardware, fold, response, pairs
        )

    def _named(self, problem: Problem) -> Problem:
        return dataclasses.replace(problem, incidence=problem.incidence > 0) if self._ones else problem


def _circuit(code: str, distance: int, base_error: float) -> stim.Circuit:
    task = _CODES[validation.choice("code", code, _CODES)]
    distance = validation.integer("distance", distance, 2, MAX_DISTANCE)
    if code == "colour" and distance % 2 == 0:
        raise ValueError(f"the distance of a colour code must be odd, got {distance}")
    error = validation.number("base_error", base_error, 1e-9, 0.4)
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=2 * distance,
        after_clifford_depolarization=error,
        before_round_data_depolarization=error,
        before_measure_flip_probability=error,
        after_reset_flip_probability=error,
    )
