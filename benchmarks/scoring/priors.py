"""The errors that a decoder should expect, fitted to measured detectors and pairs of detectors."""

from collections.abc import Iterable

import numpy as np
import stim
from numpy.typing import ArrayLike

from selfcal_gym import validation
from selfcal_gym.circuits.codes.template import Template, sites
from selfcal_gym.circuits.codes.user_circuit import CHANNELS
from selfcal_gym.circuits.rates.measured_totals import CAP, MeasuredTotals
from selfcal_gym.circuits.rates.model import RateModel
from selfcal_gym.circuits.rates.pairs import pairs_if_any
from selfcal_gym.pairs import NO_PAIRS, Tally, tally

from .error_fit import fit_errors

__all__ = ["circuit_with", "fit_gate_errors", "fit_to_shots", "nominal_errors"]


def nominal_errors(model: RateModel, base_error: float | np.ndarray = 0.0) -> np.ndarray:
    """Each gate's error as designed.

    Args:
        model, base_error: as in `fit_gate_errors`.

    Returns:
        (gates,): `base_error`, or the noise that a user's circuit gives each.
    """
    return base_error + model.template.own_errors


def fit_gate_errors(
    model: RateModel, rates: ArrayLike, shots: int, base_error: float | np.ndarray = 0.0
) -> np.ndarray:
    """Fit the gates' errors to detector rates alone.

    Gates that the detectors cannot tell apart share their excess; one that none sees follows the rest.

    Args:
        model: the nominal circuit, such as `device.simulator.model`. It holds nothing of a device's truth.
        rates: (detectors,).
        shots: over which they were measured.
        base_error: as in the surface and BB envs; 0 for a user's circuit.

    Returns:
        Each gate's whole error rate, (gates,), to compare with `nominal_errors`.
    """
    seen = Tally(validation.integer("shots", shots), validation.rates(rates, (len(model.group),)))
    totals = MeasuredTotals(model, seen, base_error)
    return totals.errors(fit_errors(totals).strengths)


def fit_to_shots(
    model: RateModel, chunks: Iterable[np.ndarray], base_error: float | np.ndarray = 0.0
) -> np.ndarray:
    """As `fit_gate_errors`, from the rates and the pairs of detection events.

    Args:
        model, base_error: as in `fit_gate_errors`.
        chunks: the shots, in any number of boolean arrays of shape (shots, detectors).

    Returns:
        Each gate's whole error rate: (gates,).
    """
    pairs = pairs_if_any(model)
    totals = MeasuredTotals(model, tally(chunks, pairs.pairs if pairs else NO_PAIRS), base_error, pairs)
    return totals.errors(fit_errors(totals).strengths)


def circuit_with(model: RateModel, errors: np.ndarray) -> stim.Circuit:
    """The nominal circuit with other gate errors.

    In a user's circuit an excess is depolarizing noise, and a shortfall scales the gate's own channels down.

    Args:
        model: as in `fit_gate_errors`.
        errors: (gates,), the whole error rate of each.

    Returns:
        A `stim.Circuit`, from which a decoder can be built.
    """
    template = model.template
    own = model.template.own_errors
    kept = np.divide(errors, own, out=np.ones(len(own)), where=errors < own).tolist()
    gates = {frozenset(line.targets.split()): line.gate for line in template.lines if line.own_error}
    lines = []
    for line in template.lines:
        if line.owner < 0 and (line.gate >= 0 or line.name not in CHANNELS):
            lines.append(line)
            continue
        for qubits in sites(line):
            owner = line.owner if line.owner >= 0 else gates.get(frozenset(qubits))
            share = 1 if owner is None else kept[owner]
            lines.append(line._replace(args=tuple(share * p for p in line.args), targets=" ".join(qubits)))
    return Template(lines).fill(np.maximum(errors - own, 0) / np.maximum(1 - template.mixing * own, 1 - CAP))
