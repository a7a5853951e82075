"""The gates that most likely explain why detectors fire more than the circuit predicts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from selfcal_gym.circuits.faults.crosstalk import nearest_gates
from selfcal_gym.circuits.rates.model import RateModel

from ..scoring.priors import fit_gate_errors, nominal_errors

MOST = 10

_ALIKE = 0.98  # cosine between two gates' effects on the rates, above which they count as one
_MINOR = 0.02  # of the whole excess


class Suspect(NamedTuple):
    """Gates that the detectors cannot tell apart. Their errors are summed."""

    qubits: list[list[int]]  # of each gate
    nominal_error: float
    fitted_error: float
    share: float  # of the excess events of all gates that have some


def suspects(model: RateModel, rates: np.ndarray, shots: int) -> list[Suspect]:
    """The likeliest first."""
    nominal, fitted = nominal_errors(model), fit_gate_errors(model, rates, shots)
    kind = _kinds(model.incidence[model.first])
    excess = np.bincount(kind, (fitted - nominal) * (np.abs(0.5 - rates) @ model.incidence)).clip(0)
    qubits = {line.gate: line.targets for line in model.template.lines if line.gate >= 0}
    found: list[Suspect] = []
    for index in np.argsort(-excess)[:MOST]:
        if excess[index] > _MINOR * excess.sum() or (excess[index] and not found):
            gates = np.flatnonzero(kind == index)
            names = [sorted(map(int, qubits[gate].split())) for gate in gates.tolist()]
            errors = float(nominal[gates].sum()), float(fitted[gates].sum())
            found.append(Suspect(names, *errors, float(excess[index] / excess.sum())))
    return found


def _kinds(incidence: sparse.csr_array) -> np.ndarray:
    """A label for each gate: (gates,)."""
    effects, (gates, others) = incidence.T.tocsr(), nearest_gates(incidence).nonzero()
    norms = np.sqrt(effects.power(2).sum(axis=1))
    alike = (effects[gates] * effects[others]).sum(axis=1) > _ALIKE * norms[gates] * norms[others]
    links = sparse.csr_array((np.ones(alike.sum()), (gates[alike], others[alike])), (len(norms),) * 2)
    return connected_components(links, directed=False)[1]
