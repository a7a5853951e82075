"""A simulator for each kind of code, from an env's arguments."""

import functools
from typing import Any

from .. import validation
from ..problem import check_size
from .codes import bivariate_bicycle, surface
from .codes.user_circuit import user_template
from .rates.model import RateModel
from .samplers.simulator import SAMPLERS, CircuitSimulator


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
        raise ValueError("pass rounds with your own polynomials: the default, their distance, is unknown")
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
    return CircuitSimulator(RateModel(build(*arguments)), sampler)
