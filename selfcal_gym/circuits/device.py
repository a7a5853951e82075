"""A device whose gates depolarize at `base_error + x' Omega x`, with x = control - setpoint."""

import functools
from typing import Any

import numpy as np
import stim

from .. import validation
from ..device import Device
from ..problem import Problem, check_size
from . import bb, surface
from .model import RateModel
from .simulator import SAMPLERS, CircuitSimulator
from .template import Template
from .user import user_template

_CAP = 0.999  # of full mixing, which Stim's error model refuses to pass


class CircuitDevice(Device):
    """A Stim circuit with controlled gates. `device_seed=None` draws new sensitivities at each reset."""

    def __init__(
        self,
        simulator: CircuitSimulator,
        base_error: float,
        params_per_gate: int,
        sensitivity: float,
        device_seed: int | None,
        drift: Any,
    ) -> None:
        model = simulator.model
        self._template, self._base_error = model.template, base_error
        self._ceiling = _CAP / model.template.mixing
        self._draw = functools.partial(
            draw_sensitivities,
            len(self._ceiling),
            int(params_per_gate),
            validation.number("sensitivity", sensitivity),
        )
        self._redrawn = device_seed is None
        if device_seed is not None:
            self._draw_omega(np.random.default_rng(validation.integer("device_seed", device_seed, 0)))
        super().__init__(Problem(model.incidence, params_per_gate, model.group), simulator, drift)

    def circuit(self, control: Any) -> stim.Circuit:
        """The noisy circuit that `control`, (controls,), gives now."""
        control = validation.array("control", control, (self.problem.num_controls,))
        return self._template.fill(self._errors_now(control)[0])

    def _redraw(self, rng: np.random.Generator) -> None:
        if self._redrawn:
            self._draw_omega(rng)

    def _draw_omega(self, rng: np.random.Generator) -> None:
        # Gates go last, so that NumPy's inner loops are long.
        self._omega = np.ascontiguousarray(self._draw(rng).transpose(1, 2, 0))

    def _errors(self, offsets: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(offsets.reshape(len(offsets), -1, len(self._omega)).mT)
        excess = np.einsum("bpg,bpg->bg", np.einsum("pqg,bqg->bpg", self._omega, x), x)
        return np.minimum(np.maximum(excess, 0) + self._base_error, self._ceiling)


def draw_sensitivities(gates: int, params: int, scale: float, rng: np.random.Generator) -> np.ndarray:
    """Omega for each gate: (gates, params, params), positive semidefinite."""
    omega = 0.5 * rng.standard_normal((gates, params, params))
    for block in np.array_split(np.arange(params), min(4, params)):
        root = rng.standard_normal((gates, len(block), len(block)))
        omega[:, block[:, None], block] = root @ root.mT / len(block)
    values, vectors = np.linalg.eigh((omega + omega.mT) / 2)
    return scale * (vectors * values.clip(0)[:, None]) @ vectors.mT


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
    code = bb.make_code(code)
    if rounds is None and code.distance is None:
        raise ValueError(
            "pass rounds with your own polynomials: the default is the distance, which is unknown"
        )
    rounds = validation.integer("rounds", code.distance if rounds is None else rounds)
    check_size(code.qubits * rounds, 8 * code.qubits, params_per_gate)
    return _memory(bb.bb_template, code, rounds, basis, base_error, sampler)


def user_simulator(circuit: Any, params_per_gate: int, sampler: str) -> CircuitSimulator:
    validation.choice("sampler", sampler, SAMPLERS)
    model = RateModel(user_template(circuit, params_per_gate))
    if not model.incidence.nnz:
        raise ValueError(
            "no gate noise reaches a detector, so there is nothing to control; "
            "add DEPOLARIZE1 or DEPOLARIZE2 after the gates that the detectors check"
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
