"""A fit as Stim's circuit or error model, for a decoder."""

import numpy as np
import stim
from scipy import optimize, sparse

from selfcal_gym.circuits.codes.template import Template, sites
from selfcal_gym.circuits.codes.user_circuit import CHANNELS
from selfcal_gym.circuits.rates.measured_totals import CAP, Measured
from selfcal_gym.circuits.rates.model import RateModel
from selfcal_gym.pairs import Tally

_SCATTER = 0.5  # the log-sd of each error around the model's: a chip's gates differ by as much
_CLEAR = 0.1  # the least contrast of a detector whose total is matched
_MOST = 3.0  # a strength at which an error is nearly a coin flip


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


def matched(
    model: stim.DetectorErrorModel, seen: Tally, pairs: Measured, ignored: np.ndarray
) -> stim.DetectorErrorModel:
    """Bend an error model to a record.

    A chip has noise that none of its parts explains. A decoder need not know where that comes from, so here
    each error may move by itself, as far as the rates and the pairs demand.

    `pairs` holds the totals of the first pairs of `seen`, and `ignored` is as in `MeasuredTotals`.
    """
    items = list(model.flattened())
    errors = [item for item in items if item.type == "error"]
    entries = [
        (t.val, e)
        for e, error in enumerate(errors)
        for t in error.targets_copy()
        if t.is_relative_detector_id()
    ]
    flips = sparse.csr_array(
        (np.ones(len(entries)), tuple(np.transpose(entries))), (len(seen.rates), len(errors))
    )
    flips.data %= 2  # the parts of a decomposed error may cancel
    first, second = seen.pairs[: len(pairs.totals)].T

    contrasts = np.abs(1 - 2 * seen.rates).clip(_CLEAR)
    noise = np.sqrt((contrasts**-2 - 1) / 4 / seen.shots + seen.shots**-2.0)
    weights = 1 / np.append(np.where(ignored | (contrasts == _CLEAR), np.inf, noise), pairs.noise)
    design = sparse.diags_array(weights) @ sparse.vstack([flips, flips[first] * flips[second]], "csr")
    target = weights * np.append(-np.log(contrasts) / 2, pairs.totals)
    chances = np.array([error.args_copy()[0] for error in errors])
    start = -np.log(np.abs(1 - 2 * chances).clip(np.exp(-2 * _MOST))) / 2

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        strengths = start * np.exp(logs)
        miss, pull = design @ strengths - target, logs / _SCATTER**2
        return (miss @ miss + logs @ pull) / 2, strengths * (miss @ design) + pull

    bounds = optimize.Bounds(-np.inf, np.log(_MOST / start.clip(1e-300)))
    logs = optimize.minimize(cost, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds).x
    bent = iter(np.where(chances < 0.5, -np.expm1(-2 * start * np.exp(logs)) / 2, chances).tolist())
    result = stim.DetectorErrorModel()
    for item in items:
        result.append(
            stim.DemInstruction("error", [next(bent)], item.targets_copy()) if item.type == "error" else item
        )
    return result
