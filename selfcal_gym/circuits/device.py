"""The circuit devices: a simulator for each kind of code, and an error model for its gates."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import stim

from .. import validation
from ..device import Device
from ..problem import Problem, check_size
from .codes import bivariate_bicycle, surface
from .codes.template import Template
from .codes.user_circuit import user_template
from .errors import GateErrors, Gates, draw_sensitivities
from .faults.bursts import Bursts
from .faults.crosstalk import nearest_gates
from .faults.floors import MovingFloors
from .faults.hardware import make_hardware
from .rates.model import RateModel
from .samplers.simulator import SAMPLERS, CircuitSimulator
from .saturation import warn_if_saturated

__all__ = ["CircuitDevice", "bb_simulator", "draw_sensitivities", "surface_simulator", "user_simulator"]


class CircuitDevice(Device):
    """A Stim circuit with controlled gates. `device_seed=None` draws a new device at each reset.

    Attributes:
        simulator, gates: what all devices of this design share.
        hardware: its faults.
        gate_errors: the error model of this episode.
    """

    episode_options = ("drift", "device_seed")

    def __init__(
        self,
        simulator: CircuitSimulator,
        base_error: float,
        params_per_gate: int,
        sensitivity: float,
        device_seed: int | None,
        drift: Any,
        hardware: Any = None,
        fold: bool = False,
    ) -> None:
        self.folded = validation.choice("fold", fold, (False, True))
        self.simulator = simulator = simulator.folding if fold else simulator
        model = simulator.model
        self._template = template = model.template
        self.hardware = hardware = make_hardware(hardware)
        self.latency, self.floors_move = hardware.latency, bool(hardware.defects or hardware.floor_wander)
        nearest = nearest_gates(model.incidence[model.first]) if hardware.crosstalk else None
        self.gates = Gates(
            template.mixing, base_error, template.own_errors, nearest, int(params_per_gate), sensitivity
        )
        self._own = self._seeded(device_seed)
        super().__init__(Problem(model.incidence, params_per_gate, model.group), simulator, drift)
        floor = "base_error" if base_error else "noise, or the noise in the circuit or its record"
        warn_if_saturated(self, sensitivity, floor)

    def reset(
        self, seed: int | np.random.Generator | None = None, *, drift: Any = None, device_seed: Any = ...
    ) -> None:
        """As `Device.reset`. `device_seed` stands in for the device's own, for this episode."""
        self._next = self._own if device_seed is ... else self._seeded(device_seed)
        super().reset(seed, drift=drift)

    def circuit(self, control: Any) -> stim.Circuit:
        """The noisy circuit that `control`, (controls,), gives now."""
        control = validation.array("control", control, (self.problem.num_controls,))
        return self._template.fill(self._errors_now(control)[0])

    def oracle_rate_at(self, clock: float) -> float:
        return self._floors.at(clock)[1] if self._floors else super().oracle_rate_at(clock)

    def _redraw(self, rng: np.random.Generator) -> None:
        hardware = self.hardware
        # From a child, so that they are the same whether or not `rng` draws the device too.
        floor_seed, burst_seed = rng.spawn(1)[0].integers(2**63, size=2).tolist()
        self.gate_errors = errors = self._next or GateErrors(self.gates, hardware, rng)
        self.coupling = errors.coupling
        self._bursts = Bursts(hardware.bursts, burst_seed) if hardware.bursts else None
        self._floors: MovingFloors | None = None
        if self.floors_move:
            gates = self.problem.num_gates
            self._floors = MovingFloors(hardware, gates, floor_seed, errors.floors, self.simulator.mean_rates)
        if hardware.floor_spread:
            self._oracle_rate = None

    def _seeded(self, device_seed: int | None) -> GateErrors | None:
        if device_seed is None:
            return None
        rng = np.random.default_rng(validation.integer("device_seed", device_seed, 0))
        return GateErrors(self.gates, self.hardware, rng)

    def _errors(self, offsets: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        if not self._floors:
            return self.gate_errors(offsets, self.gate_errors.still_floors)
        floors = [self._floors.at(clock)[0] for clock in clocks.tolist()]
        return self.gate_errors(offsets, floors[0] if len(floors) == 1 else np.array(floors))

    def _sample(
        self, errors: np.ndarray, shots: int, members: Sequence[Self]
    ) -> tuple[np.ndarray, np.ndarray]:
        surges = [
            member._bursts.surge(member.clock + row * shots, shots)
            for member in members
            if member._bursts
            for row in range(len(errors) // len(members))
        ]
        rngs = [member._rng for member in members]
        return self.simulator.sample(errors, shots, rngs, np.array(surges) if any(surges) else None)


def surface_simulator(
    distance: int, rounds: int | None, basis: str, base_error: float, params_per_gate: int, sampler: str
) -> CircuitSimulator:
    distance = validation.integer("distance", distance, 2)
    rounds = validation.integer("rounds", 2 * distance if rounds is None else rounds)
    check_size(surface.num_detectors(distance, rounds, basis), surface.num_gates(distance), params_per_gate)
    return _memory(surface.surface_template, distance, rounds, basis, base_error, sampler)


def bb_simulator(
    code: Any, rounds: int | None, basis: str, base_error: float, params_per_gate: int, sampler: str
) -> CircuitSimulator:
    code = bivariate_bicycle.make_code(code)
    if rounds is None and code.distance is None:
        raise ValueError(
            "pass rounds with your own polynomials: the default is the distance, which is unknown"
        )
    rounds = validation.integer("rounds", code.distance if rounds is None else rounds)
    check_size(code.qubits * rounds, 8 * code.qubits, params_per_gate)
    return _memory(bivariate_bicycle.bb_template, code, rounds, basis, base_error, sampler)


def user_simulator(circuit: Any, params_per_gate: int, sampler: str, noise: float = 0.0) -> CircuitSimulator:
    validation.choice("sampler", sampler, SAMPLERS)
    model = RateModel(user_template(circuit, params_per_gate, noise))
    if not model.incidence.nnz:
        gates = len(model.template.mixing)
        cause = "no gate noise reaches a detector" if gates else "the circuit has no gate noise"
        raise ValueError(
            f"{cause}, so there is nothing to control; pass noise=0.001 (--env noise=0.001) to add uniform "
            "noise, or add DEPOLARIZE1, DEPOLARIZE2, PAULI_CHANNEL_1 or PAULI_CHANNEL_2 after each gate to "
            "calibrate, such as 'DEPOLARIZE2(0.001) 0 1' after 'CX 0 1'"
        )
    return CircuitSimulator(model, sampler)


def _memory(
    build: Any, code: Any, rounds: int, basis: str, base_error: float, sampler: str
) -> CircuitSimulator:
    validation.choice("basis", basis, ("z", "x"))
    validation.choice("sampler", sampler, SAMPLERS)
    return _cached(sampler, build, code, rounds, basis, validation.number("base_error", base_error, 0, 0.4))


@functools.lru_cache(maxsize=2)
def _cached(sampler: str, build: Any, *arguments: Any) -> CircuitSimulator:
    """A simulator has no state, so envs of one design share it."""
    template: Template = build(*arguments)
    return CircuitSimulator(RateModel(template), sampler)
