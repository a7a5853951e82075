"""From a circuit and its controls to the `Problem` that an agent gets."""

import contextlib
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import stim
from scipy import sparse

from ..circuits.codes.template import Line, slot
from ..circuits.codes.user_circuit import user_template
from ..circuits.designs import problem_for
from ..circuits.rates.model import RateModel
from ..circuits.samplers.simulator import CircuitSimulator
from ..problem import Problem
from .controls import Control

_MOST_PARAMS = 8  # every gate is padded to the largest, so a larger one is cut into several
_NOISE = 1e-3  # on a noiseless circuit, from which agents only learn which detectors fire together

Site = frozenset[int]


class Wiring(NamedTuple):
    """Controls that act on the same qubits form one gate of the `Problem`."""

    problem: Problem
    slots: np.ndarray  # (controls,): the number of each among the problem's padded controls

    @property
    def gates(self) -> np.ndarray:
        """(controls,)."""
        return self.slots // self.problem.params_per_gate


def wire(circuit: stim.Circuit, controls: Sequence[Control], pairs: bool) -> Wiring:
    """A control is taken to depolarize its qubits wherever the circuit acts on just those."""
    owners: dict[frozenset[Site], list[int]] = {}
    sites: dict[Site, str] = {}  # with the name of a control there
    for number, control in enumerate(controls):
        owners.setdefault(frozenset(map(frozenset, control.qubits)), []).append(number)
        sites |= dict.fromkeys(map(frozenset, control.qubits), control.name)
    terms, params = {site: term for term, site in enumerate(sites)}, max(map(len, owners.values()))
    params, slots, links = min(params, _MOST_PARAMS), np.zeros(len(controls), int), list[list[int]]()
    for own, numbers in owners.items():
        slots[numbers] = params * len(links) + np.arange(len(numbers))
        links += [[terms[site] for site in own]] * -(-len(numbers) // params)
    matrix = sparse.lil_array((len(terms), len(links)))
    for gate, rows in enumerate(links):
        matrix[rows, gate] = 1

    noise = _NOISE * (circuit == circuit.without_noise())
    model = RateModel(user_template(circuit, 1, noise, functools.partial(_with_slots, sites)))
    if not model.incidence.nnz:
        raise ValueError("no detector of the circuit sees the qubits of any control")
    simulator = CircuitSimulator(model, "auto")
    with contextlib.suppress(ValueError):  # the circuit has no pairs, or too many
        simulator = simulator.giving(folded=False, paired=pairs)
    return Wiring(problem_for(simulator, matrix.tocsr(), params, 0.0), slots)


def _with_slots(sites: dict[Site, str], lines: Iterable[Line]) -> Iterator[Line]:
    """Add a channel after each gate on a site, and before each measurement of one.

    Lone qubits also get one before each round's measurements, since they can err while they wait.
    """
    terms, met, entangled = {site: term for term, site in enumerate(sites)}, set[Site](), False
    lone = [site for site in sites if len(site) == 1]

    def channels(places: Iterable[Site]) -> Iterator[Line]:
        for site in filter(terms.__contains__, dict.fromkeys(places)):
            parts = [sorted(site)] if len(site) == 2 else [[qubit] for qubit in sorted(site)]
            yield from (slot(terms[site], qubits) for qubits in parts)

    for line in lines:
        places, measures = _acts_on(line)
        met.update(places, (frozenset([qubit]) for place in places for qubit in place))
        entangled |= any(len(place) > 1 for place in places)
        if measures:
            yield from channels([*places, *lone * entangled])
            entangled = False
        yield line
        yield from channels(places * (not measures))
    for site, name in sites.items():
        if site not in met:
            raise ValueError(f"control {name!r}: no gate of the circuit acts on just {tuple(sorted(site))}")


def _acts_on(line: Line) -> tuple[list[Site], bool]:
    """The qubits of each gate or measurement in a line, and whether it measures."""
    if line.name in ("REPEAT", "}", "MPAD") or line.name.startswith("HERALDED"):
        return [], False
    gate, targets = stim.gate_data(line.name), line.targets.split()
    if not (gate.is_unitary or gate.produces_measurements):
        return [], False
    size = 2 if gate.is_two_qubit_gate else 1
    groups = (" ".join(targets[start : start + size]) for start in range(0, len(targets), size))
    # Feedback and sweeps, which have brackets, are tracked in software.
    places = [frozenset(map(int, re.findall(r"\d+", group))) for group in groups if "[" not in group]
    return places, gate.produces_measurements
