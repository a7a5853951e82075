"""A simulator for each kind of code, from an env's arguments, and the `Problem` that an agent gets."""

import dataclasses
import functools
from collections.abc import Callable, Hashable

import numpy as np
from scipy import sparse

from .. import validation
from ..pairs import Mechanisms
from ..problem import Problem, check_size
from .codes import bivariate_bicycle, surface
from .codes.bivariate_bicycle import CodeSpec
from .codes.template import Template
from .codes.user_circuit import CircuitSource, user_template
from .rates.model import RateModel
from .samplers.simulator import SAMPLERS, CircuitSimulator


def surface_simulator(
    distance: int,
    rounds: int | None,
    basis: str,
    base_error: float,
    params_per_gate: int,
    sampler: str,
    endless: bool = False,
) -> CircuitSimulator:
    """The physics of `SurfaceCalib-v0`, whose arguments these are. Envs of one design share it."""
    distance = validation.integer("distance", distance, 2)
    rounds = validation.integer("rounds", 2 * distance if rounds is None else rounds)
    check_size(surface.num_detectors(distance, rounds, basis), surface.num_gates(distance), params_per_gate)
    build = (
        surface.endless_template
        if validation.choice("endless", endless, (False, True))
        else surface.surface_template
    )
    return _memory(build, distance, rounds, basis, base_error, sampler)


def bb_simulator(
    code: CodeSpec, rounds: int | None, basis: str, base_error: float, params_per_gate: int, sampler: str
) -> CircuitSimulator:
    """The physics of `BBCalib-v0`, whose arguments these are. Envs of one design share it."""
    known = bivariate_bicycle.make_code(code)
    if rounds is None and known.distance is None:
        raise ValueError("pass rounds with your own polynomials: the default, their distance, is unknown")
    rounds = validation.integer("rounds", known.distance if rounds is None else rounds)
    check_size(known.qubits * rounds, 8 * known.qubits, params_per_gate)
    return _memory(bivariate_bicycle.bb_template, known, rounds, basis, base_error, sampler)


def user_simulator(
    circuit: CircuitSource | None, params_per_gate: int, sampler: str, noise: float = 0.0
) -> CircuitSimulator:
    """The physics of `StimCalib-v0`, whose arguments these are."""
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


def problem_of(
    circuit: CircuitSource | None, params_per_gate: int = 1, *, pairs: bool = False, noise: float = 0.0
) -> Problem:
    """The `Problem` of `StimCalib-v0` on your circuit, for agents that are to steer a real chip.

    Args:
        circuit: a `stim.Circuit`, or the path of one, with the noise that the chip should have.
        params_per_gate: controls that each gate has.
        pairs: whether the problem has pairs of detectors, and the circuit's mechanisms.
        noise: adds uniform noise of this size to each operation.

    Returns:
        The `Problem`. Gates are numbered in the order in which their channels first appear.

    >>> import stim
    >>> circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=5)
    >>> problem = problem_of(circuit, pairs=True, noise=0.01)
    >>> problem.pair_rates(np.eye(12)[:1]).shape == (problem.num_pair_groups,)
    True
    """
    simulator = user_simulator(circuit, params_per_gate, "auto", noise)
    simulator = simulator.giving(folded=False, paired=validation.choice("pairs", pairs, (False, True)))
    links = sparse.eye_array(len(simulator.model.template.mixing), format="csr")
    return problem_for(simulator, links, params_per_gate, 0.0)


def problem_for(
    simulator: CircuitSimulator, links: sparse.csr_array, params_per_gate: int, base_error: float | np.ndarray
) -> Problem:
    """`links` and `base_error` are as in `Response` and `CircuitDevice`."""
    model = simulator.model
    pairs = simulator.pairs
    problem = Problem(model.incidence @ links, params_per_gate, model.group)
    if pairs is None:
        return problem
    flips, kind, weights, floor = model.mechanisms
    mixing = model.template.mixing
    nominal = weights @ model.gate_strengths(base_error * np.ones((1, len(mixing))))[:, 0] + floor.real
    mechanisms = Mechanisms(flips, (weights @ sparse.diags_array(mixing / 2) @ links)[kind], nominal[kind])
    return dataclasses.replace(problem, pairs=pairs.pairs, pair_group=pairs.group, mechanisms=mechanisms)


def _memory(
    build: Callable[..., Template], code: Hashable, rounds: int, basis: str, base_error: float, sampler: str
) -> CircuitSimulator:
    validation.choice("basis", basis, ("z", "x"))
    validation.choice("sampler", sampler, SAMPLERS)
    return _cached(sampler, build, code, rounds, basis, validation.number("base_error", base_error, 0, 0.4))


@functools.lru_cache(maxsize=2)
def _cached(sampler: str, build: Callable[..., Template], *arguments: Hashable) -> CircuitSimulator:
    """A simulator has no state, so envs of one design share it."""
    return CircuitSimulator(RateModel(build(*arguments)), sampler)
