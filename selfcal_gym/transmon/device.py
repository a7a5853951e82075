"""A transmon chip as a device."""

import dataclasses
import functools

import numpy as np
from scipy import sparse

from .. import validation
from ..circuits.codes import surface
from ..circuits.codes.endless import SOURCE_ROUNDS, Endless
from ..circuits.device import CircuitDevice
from ..circuits.faults.hardware import HardwareSpec
from ..circuits.rates.model import RateModel
from ..circuits.samplers.simulator import SAMPLERS, CircuitSimulator
from ..device import MAX_SHOTS
from ..drift.families import DriftPath, DriftSpec
from ..problem import Problem, check_size
from .circuit import Chip, build_chip, num_gates
from .defects import MAX_LINES, Defects
from .physics import CONTROLS, MAX_DECAY
from .response import Angles


class TransmonDevice(CircuitDevice):
    """The arguments are those of `TransmonCalib-v0`.

    Attributes:
        chip: its circuit and its gates.
        idle_controls: (qubits,), the number of each qubit's control `idle`.
        defects: those of this episode.
    """

    _oracle: tuple[float | None, float]  # the last clock that was asked for, and the rate there

    def __init__(
        self,
        distance: int = 3,
        rounds: int | None = None,
        basis: str = "z",
        tls: int = 6,
        tls_time: int = 2000,
        twirl: bool = False,
        sampler: str = "auto",
        device_seed: int | None = 42,
        hardware: HardwareSpec = None,
        fold: bool = False,
        drift: DriftSpec = "step",
        pairs: bool = False,
        endless: bool = False,
    ) -> None:
        distance = validation.integer("distance", distance, 2)
        rounds = validation.integer("rounds", 2 * distance if rounds is None else rounds)
        validation.choice("basis", basis, ("z", "x"))
        validation.choice("twirl", twirl, (False, True))
        validation.choice("endless", endless, (False, True))
        validation.choice("sampler", sampler, SAMPLERS)
        self.tls = validation.integer("tls", tls, 0, MAX_LINES)
        self.tls_time = validation.integer("tls_time", tls_time, 1, MAX_SHOTS)
        check_size(surface.num_detectors(distance, rounds, basis), num_gates(distance), 2)
        self.chip, simulator, response = _design(distance, rounds, basis, twirl, sampler, endless)
        self.idle_controls = 2 * self.chip.of_kind("frequency")
        middle = list(self.chip.qubits.values()).index((distance | 1, distance | 1))  # a data qubit
        self.watched = int(self.idle_controls[middle])
        super().__init__(
            simulator, self.chip.floors, 2, 1, device_seed, drift, hardware, fold, response, pairs
        )
        self.floors_move |= bool(self.tls)

    def oracle_rate_at(self, clock: float) -> float:
        if self._oracle[0] != clock:
            errors = self._decayed(self.defects.least_decay(clock), clock)[None]
            self._oracle = clock, float(self.simulator.mean_rates(errors)[0])
        return self._oracle[1]

    def _shared(self) -> tuple[object, ...]:
        return *super()._shared(), self.chip

    def _named(self, problem: Problem) -> Problem:
        kinds = [kind for kind, _ in self.chip.gates]
        return dataclasses.replace(problem, gate_kind=kinds, control_names=self.chip.control_names())

    def _nearest(self, incidence: sparse.csr_array) -> sparse.csr_array:
        """Only lines of one kind leak into each other, and none into or out of an idle frequency."""
        blocks = []
        for kind in CONTROLS:
            nearest = super()._nearest(incidence[:, self.chip.of_kind(kind)])
            blocks.append(sparse.csr_array(nearest.shape) if kind == "frequency" else nearest)
        return sparse.csr_array(sparse.block_diag(blocks))

    def _redraw(self, rng: np.random.Generator) -> None:
        seed = int(rng.spawn(1)[0].integers(2**63))
        super()._redraw(rng)
        self.defects = Defects(self.tls, len(self.idle_controls), self.tls_time, seed)
        self._path: DriftPath = functools.partial(_setpoint, self._path, self.defects, self.idle_controls)
        self._oracle = None, 0.0

    def _errors(self, offsets: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        floors = []
        for own, clock in zip(offsets.take(self.idle_controls, axis=1), clocks.tolist(), strict=True):
            lines, best = self.defects.at(clock)
            floors.append(self._decayed(lines.decay(self.defects.origin + best + own), clock))
        return self.gate_errors(offsets, np.array(floors))

    def _decayed(self, decays: np.ndarray, clock: float) -> np.ndarray:
        """The floors, (terms,), when the qubits decay so many times as fast: (qubits,)."""
        floors = self.floors_at(clock).copy()
        floors[: len(decays)] = np.minimum(floors[: len(decays)] * decays, MAX_DECAY)
        return floors


def _setpoint(drifted: DriftPath, defects: Defects, idle: np.ndarray, clock: float) -> np.ndarray:
    setpoint = np.array(drifted(clock), float)
    setpoint[idle] = defects.at(clock)[1]
    return setpoint


@functools.lru_cache(maxsize=2)
def _design(
    distance: int, rounds: int, basis: str, twirl: bool, sampler: str, endless: bool
) -> tuple[Chip, CircuitSimulator, Angles]:
    """None of these has a state, so envs of one design share them."""
    chip = build_chip(distance, SOURCE_ROUNDS if endless else rounds, basis, twirl)
    if endless:
        chip = chip._replace(template=Endless(chip.template, rounds))
    return chip, CircuitSimulator(RateModel(chip.template), sampler), Angles(chip)
