"""From a circuit and its controls to the `Problem` that an agent gets."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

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

_CORRELATION = 2.0  # detectors share errors, which raises a fit's variance so many times
_LEAST_GAP = 0.05  # of 1 - 2 rate
_LEAST_SIGNAL = 2e-4
_MOST_PARAMS = 8  # every gate is padded to the largest, so a larger one is cut into several
_NOISE = 1e-3  # on a noiseless circuit, from which agents only learn which detectors fire together

Site = frozenset[int]


class Wiring:
    """Controls that act on the same qubits form one gate of the `Problem`.

    A *signal* is `-ln(1 - 2 rate)` of a group of detectors that repeat each other. It is linear in errors.

    Attributes:
        slots: (controls,), the number of each among the problem's padded controls.
        effects: sparse (detectors, controls), the rise of `-ln(1 - 2 rate)` per unit of error in its gate.
        weights: sparse (groups, controls), the same for the signals.
        prices: (controls,), the rise of the mean rate per unit of error.
        repeats: (groups,), the detectors in each.
    """

    def __init__(self, problem: Problem, slots: np.ndarray) -> None:
        self.problem = problem
        self.slots = slots
        self.effects = problem.incidence[:, slots // problem.params_per_gate]
        self.weights = self.folded(self.effects)
        self.prices = self.effects.sum(axis=0) / problem.num_detectors / 2
        self.repeats = np.bincount(problem.detector_group)

    def folded(self, effects: sparse.csr_array) -> sparse.csr_array:
        """From (detectors, controls) to (groups, controls)."""
        return sparse.csr_array(self.problem.fold(effects.T).T)

    def signals(self, rates: np.ndarray) -> np.ndarray:
        """From (..., detectors) to (..., groups)."""
        return -np.log(np.maximum(1 - 2 * self.problem.fold(rates), _LEAST_GAP))

    def noise(self, signals: np.ndarray) -> np.ndarray:
        """The variance from one shot of signals of these sizes, (groups,), as if they were independent."""
        signals = np.maximum(signals, max(signals.mean() / 10, _LEAST_SIGNAL))
        return _CORRELATION * np.expm1(2 * signals) / self.repeats


def wire(circuit: stim.Circuit, controls: Sequence[Control], pairs: bool, **timing: Any) -> Wiring:
    """A control is taken to depolarize its qubits wherever the circuit acts on just those."""
    owners: dict[frozenset[Site], list[int]] = {}
    sites: dict[Site, str] = {}  # with the name of a control there
    for number, control in enumerate(controls):
        owners.setdefault(frozenset(map(frozenset, control.qubits)), []).append(number)
        sites |= dict.fromkeys(map(frozenset, control.qubits), control.name)
    terms = {site: term for term, site in enumerate(sites)}
    params = min(max(map(len, owners.values())), _MOST_PARAMS)
    slots = np.zeros(len(controls), int)
    links: list[list[int]] = []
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
    problem = problem_for(simulator, matrix.tocsr(), params, 0.0)
    return Wiring(dataclasses.replace(problem, **timing), slots)


def _with_slots(sites: dict[Site, str], lines: Iterable[Line]) -> Iterator[Line]:
    """Add a channel after each gate on a site, and before each measurement of one.

    Lone qubits also get one before each round's measurements, since they can err while they wait.
    """
    terms = {site: term for term, site in enumerate(sites)}
    met: set[Site] = set()
    entangled = False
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
