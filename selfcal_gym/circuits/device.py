"""A circuit device: a simulator, the errors of its gates, and the faults that move."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import stim
from scipy import sparse

from .. import validation
from ..device import Device
from ..problem import Problem
from .designs import bb_simulator, problem_for, surface_simulator, user_simulator
from .errors import GateErrors, Gates
from .faults.bursts import Bursts
from .faults.crosstalk import nearest_gates
from .faults.floors import MovingFloors
from .faults.hardware import make_hardware
from .response import Quadratic, Response, draw_sensitivities
from .samplers.simulator import CircuitSimulator

__all__ = ["CircuitDevice", "bb_simulator", "draw_sensitivities", "surface_simulator", "user_simulator"]

SATURATED = 0.4  # at this rate a detector answers a fifth as much as at 0, so it takes 25 times the shots

_CUTS = (2, 5, 10, 20, 50, 100, 1000, 10_000)  # of the sensitivity


class CircuitDevice(Device):
    """A Stim circuit with controlled gates: the `device` of every env but `Rydberg412-v0`.

    Args:
        simulator: the circuit's rates and samplers.
        params_per_gate, sensitivity, device_seed, drift, hardware, fold, pairs: as in `SurfaceCalib-v0`.
        base_error: the chance of an error term at the setpoint: one for all, or (terms,).
        response: the kind of hardware; by default a `Quadratic` one of this `sensitivity`.

    Attributes:
        simulator, gates: what all devices of this design share.
        hardware: its faults.
        gate_errors: the error model of this episode.
    """

    episode_options = ("drift", "device_seed")

    def __init__(
        self,
        simulator: CircuitSimulator,
        base_error: Any,
        params_per_gate: int,
        sensitivity: float,
        device_seed: int | None,
        drift: Any,
        hardware: Any = None,
        fold: bool = False,
        response: Response | None = None,
        pairs: bool = False,
    ) -> None:
        simulator = simulator.pairing if validation.choice("pairs", pairs, (False, True)) else simulator
        self.folded = validation.choice("fold", fold, (False, True))
        self.simulator = simulator = simulator.folding if fold else simulator
        model = simulator.model
        self._template = template = model.template
        self.hardware = hardware = make_hardware(hardware)
        self.latency, self.floors_move = hardware.latency, bool(hardware.defects or hardware.floor_wander)
        params = int(params_per_gate)
        response = response or Quadratic(len(template.mixing), params, sensitivity)
        problem = self._named(problem_for(simulator, response.links, params_per_gate, base_error))
        nearest = self._nearest(problem.incidence[model.first]) if hardware.crosstalk else None
        self.gates = Gates(template.mixing, base_error, template.own_errors, nearest, params, response)
        self.device_seed, self._own = device_seed, self._seeded(device_seed)
        super().__init__(problem, simulator, drift)
        floor = "base_error" if np.any(base_error) else "noise, or the noise in the circuit or its record"
        warn_if_saturated(self, sensitivity, floor)

    def reset(
        self, seed: int | np.random.Generator | None = None, *, drift: Any = None, device_seed: Any = ...
    ) -> None:
        """Zero the clock and draw a new drift.

        Args:
            seed, drift: as in `Device.reset`.
            device_seed: stands in for the device's own, for this episode.
        """
        self._next = self._own if device_seed is ... else self._seeded(device_seed)
        super().reset(seed, drift=drift)

    def circuit(self, control: Any) -> stim.Circuit:
        """The circuit as it would run now.

        Args:
            control: (controls,).

        Returns:
            A `stim.Circuit`, with the noise that this control causes.
        """
        control = validation.array("control", control, (self.problem.num_controls,))
        return self._template.fill(self._errors_now(control)[0])

    def expected_pair_rates(self, controls: Any) -> np.ndarray:
        """The exact r_kl of each group of pairs, now. It needs `pairs=True`.

        Args:
            controls: one control, (controls,), or a batch, (rows, controls).

        Returns:
            (pair groups,) or (rows, pair groups).
        """
        rates = self.simulator.pair_rates(self._errors_now(controls))
        return rates[0] if np.ndim(controls) == 1 else rates

    def floors_at(self, clock: float) -> np.ndarray:
        """The chances of the error terms at the setpoint.

        Args:
            clock: any time of this episode, in shots.

        Returns:
            (terms,).
        """
        return self._floors.at(clock)[0] if self._floors else self.gate_errors.still_floors

    def oracle_rate_at(self, clock: float) -> float:
        return self._floors.at(clock)[1] if self._floors else super().oracle_rate_at(clock)

    def _named(self, problem: Problem) -> Problem:
        """With the names of its gates and controls, on hardware that has them."""
        return problem

    def _nearest(self, incidence: sparse.csr_array) -> sparse.csr_array:
        """Which gates have crosstalk, from the incidence of each group of detectors."""
        return nearest_gates(incidence)

    def _redraw(self, rng: np.random.Generator) -> None:
        hardware = self.hardware
        # From a child, so that they are the same whether or not `rng` draws the device too.
        floor_seed, burst_seed = rng.spawn(1)[0].integers(2**63, size=2).tolist()
        self.gate_errors = errors = self._next or GateErrors(self.gates, hardware, rng)
        self.coupling = errors.coupling
        self._bursts = Bursts(hardware.bursts, burst_seed) if hardware.bursts else None
        self._floors: MovingFloors | None = None
        if hardware.defects or hardware.floor_wander:
            terms = len(self.gates.mixing)
            self._floors = MovingFloors(hardware, terms, floor_seed, errors.floors, self.simulator.mean_rates)

    def _seeded(self, device_seed: int | None) -> GateErrors | None:
        if device_seed is None:
            return None
        rng = np.random.default_rng(validation.integer("device_seed", device_seed, 0))
        return GateErrors(self.gates, self.hardware, rng)

    def _errors(self, offsets: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        if not self._floors:
            return self.gate_errors(offsets, self.gate_errors.still_floors[None])
        floors = [self.floors_at(clock) for clock in clocks.tolist()]
        return self.gate_errors(offsets, np.array(floors))

    def _sample(
        self, errors: np.ndarray, shots: int, members: Sequence[Self]
    ) -> tuple[np.ndarray, np.ndarray]:
        rngs = [member._rng for member in members]
        if not self.hardware.bursts:
            return self.simulator.sample(errors, shots, rngs)
        surges = [
            member._bursts.surge(member.clock + row * shots, shots)
            for member in members
            if member._bursts
            for row in range(len(errors) // len(members))
        ]
        return self.simulator.sample(errors, shots, rngs, np.array(surges) if any(surges) else None)


def warn_if_saturated(device: Device, sensitivity: float, floor: str) -> None:
    """Warn if detectors start as coin flips. `floor` names what sets the rates at the setpoint."""
    setpoint, seen = device.setpoint, np.diff(device.problem.incidence.indptr) > 0

    def level(cut: float) -> float:
        """Errors are quadratic, so moving toward the setpoint stands for a lower sensitivity."""
        rates = device.expected_rates(setpoint * (1 - cut**-0.5))[seen]
        return float(np.minimum(rates, 1 - rates).mean())

    if level(1) < SATURATED:
        return
    if (lowest := level(np.inf)) >= SATURATED:
        advice = f"They are so even at the setpoint; lower {floor}"
    else:
        cut = next((cut for cut in _CUTS if level(cut) < (lowest + SATURATED) / 2), _CUTS[-1])
        advice = (
            "Miscalibration adds noise at every channel of a gate, idle ones too; lower sensitivity "
            f"from {sensitivity:g} to about {sensitivity / cut:.2g}, or the drift's amplitude"
        )
    message = f"the device starts saturated: its rates are near 0.5, where no control shows. {advice}"
    warnings.warn(message, stacklevel=2)
