"""A circuit device: a simulator, the errors of its gates, and the faults that move."""

from collections.abc import Sequence
from types import EllipsisType
from typing import Self

import numpy as np
import stim
from numpy.typing import ArrayLike
from scipy import sparse

from .. import validation
from ..device import Device
from ..drift.families import DriftSpec
from ..problem import Problem
from .codes.endless import Endless
from .designs import problem_for
from .errors import GateErrors, Gates
from .faults.bursts import Bursts
from .faults.crosstalk import nearest_gates
from .faults.floors import MovingFloors
from .faults.hardware import HardwareSpec, make_hardware
from .rates.model import RateModel
from .response import SENSITIVITY, Quadratic, Response
from .samplers.simulator import CircuitSimulator
from .saturation import sensitivity_cut, warn_if_saturated


class CircuitDevice(Device):
    """A Stim circuit with controlled gates: the `device` of every env but `Rydberg412-v0`.

    Args:
        simulator: the circuit's rates and samplers.
        params_per_gate, sensitivity, device_seed, drift, hardware, fold, pairs: as in `StimCalib-v0`.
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
        base_error: float | np.ndarray,
        params_per_gate: int,
        sensitivity: float | None,
        device_seed: int | None,
        drift: DriftSpec,
        hardware: HardwareSpec = None,
        fold: bool = False,
        response: Response | None = None,
        pairs: bool = False,
    ) -> None:
        self.folded = validation.choice("fold", fold, (False, True))
        self.simulator = simulator = simulator.giving(
            self.folded, validation.choice("pairs", pairs, (False, True))
        )
        self.hardware = make_hardware(hardware)
        self.latency = self.hardware.latency
        self.floors_move = self.hardware.moves_floors
        self.device_seed = device_seed

        template = simulator.model.template
        terms = len(template.mixing)
        params = int(params_per_gate)
        chosen = SENSITIVITY if sensitivity is None else sensitivity
        response = response or Quadratic(terms, params, chosen)
        problem = self._named(problem_for(simulator, response.links, params_per_gate, base_error))
        nearest = None
        if self.hardware.crosstalk:
            # An endless qubit is on the same chip as its memory.
            model = RateModel(template.memory) if isinstance(template, Endless) else simulator.model
            nearest = self._nearest(
                sparse.csr_array(model.incidence[model.first] @ response.links).sorted_indices()
            )
        self.gates = Gates(template.mixing, base_error, template.own_errors, nearest, params, response)
        self._own = self._seeded(device_seed)
        super().__init__(problem, simulator, drift)

        self.reset(0)  # so that the same arguments always give the same verdict on saturation
        cut = sensitivity_cut(self) if sensitivity is None else 1
        if cut > 1:
            self.gates = self.gates._replace(response=Quadratic(terms, params, chosen / cut))
            self._own = self._seeded(device_seed)
            self.reset(0)
        floor = "base_error" if np.any(base_error) else "noise, or the noise in the circuit or its record"
        warn_if_saturated(self, chosen / cut, floor)
        self.reset()

    def reset(
        self,
        seed: int | np.random.Generator | None = None,
        *,
        drift: DriftSpec | None = None,
        device_seed: int | EllipsisType | None = ...,
    ) -> None:
        """Zero the clock and draw a new drift.

        Args:
            seed, drift: as in `Device.reset`.
            device_seed: stands in for the device's own, for this episode.
        """
        self._next = self._own if device_seed is ... else self._seeded(device_seed)
        super().reset(seed, drift=drift)

    def circuit(self, control: ArrayLike) -> stim.Circuit:
        """The circuit as it would run now.

        Args:
            control: (controls,).

        Returns:
            A `stim.Circuit`, with the noise that this control causes.
        """
        control = validation.array("control", control, (self.problem.num_controls,))
        return self.simulator.model.template.fill(self._errors_now(control)[0])

    def expected_pair_rates(self, controls: ArrayLike) -> np.ndarray:
        """The exact r_kl of each group of pairs, now. It needs `pairs=True`.

        Args:
            controls: one control, (controls,), or a batch, (rows, controls).

        Returns:
            (pair groups,) or (rows, pair groups).
        """
        rates = self.simulator.pair_rates(self._errors_now(controls))
        return rates[0] if np.ndim(controls) == 1 else rates

    def errors_at(self, offsets: np.ndarray, clock: float) -> np.ndarray:
        """The chances of the error terms at some distances from the setpoint.

        Args:
            offsets: (rows, controls), control - setpoint.
            clock: any time of this episode, in shots.

        Returns:
            (rows, terms).
        """
        return self._errors(offsets, np.full(len(offsets), clock))

    def surge(self, shots: int) -> float:
        """The share by which bursts raise the rates, on average over the next shots.

        Args:
            shots: how many.

        Returns:
            0 if no burst reaches them.
        """
        return self._bursts.surge(self.clock, shots) if self._bursts else 0.0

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
        if hardware.moves_floors:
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
