"""Gate errors from measured detector rates alone.

With `v = -ln(1 - f eps) / f` for each gate, `y = -ln|1 - 2 rate|` is linear: `y = y0 + incidence @ (v - v0)`.
There are more gates than distinct detectors, so many `v` fit. The fit takes the likeliest under a log-normal
prior around the nominal circuit, so no error is negative and one bad gate may stand far out.
"""

from typing import Any

import numpy as np
import stim
from scipy import sparse

from selfcal_gym import validation
from selfcal_gym.circuits.codes.template import Template, sites
from selfcal_gym.circuits.rates.model import RateModel

__all__ = ["circuit_with", "fit_gate_errors", "nominal_errors"]

_SPREAD = 0.5  # log-sd of each gate around its nominal error: real chips' floors differ by this much
_COMMON = 2.0  # log-sd of a factor that all gates share
# Not all noise is a gate's. The fit allows the least of these shares of each y that covers what it misses.
_MISFITS = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
_PERFECT = 0.1  # of the mean nominal error: where the prior puts a gate that is nominally perfect
_UNKNOWN = 1e-3  # and where it puts them if all are
_CAP = 0.999  # of full mixing


def nominal_errors(model: RateModel, base_error: float = 0.0) -> np.ndarray:
    """Each gate's error as designed, (gates,): `base_error`, or the noise that a user's circuit gives it."""
    return base_error + model.template.own_errors


def fit_gate_errors(model: RateModel, rates: Any, shots: int, base_error: float = 0.0) -> np.ndarray:
    """Each gate's whole error rate, (gates,), to compare with `nominal_errors`.

    Among gates that the detectors cannot tell apart the prior decides; one that none sees follows the rest.

    Args:
        model: the nominal circuit, such as `device.simulator.model`. It holds nothing of a device's truth.
        rates: (detectors,), measured over `shots` shots.
        base_error: as in the surface and BB envs; 0 for a user's circuit.
    """
    rates = validation.rates(rates, (len(model.group),))
    mixing, incidence = model.template.mixing, model.incidence[model.first]
    measured, shot_noise = _levels(model, rates, validation.integer("shots", shots))
    excess = measured - 2 * model.totals(model.gate_strengths(np.full((1, len(mixing)), base_error)))[:, 0]
    nominal = -np.log1p(-np.minimum(mixing * nominal_errors(model, base_error), _CAP)) / mixing

    centre = np.where(nominal > 0, nominal, _PERFECT * nominal.mean() or _UNKNOWN)
    target, most = excess + incidence @ nominal, -np.log1p(-_CAP) / mixing
    for misfit in _MISFITS:
        sd = np.hypot(shot_noise, misfit * measured)
        v = _likeliest(sparse.diags_array(1 / sd) @ incidence, target / sd, centre, most)
        if np.mean(((incidence @ v - target) / sd) ** 2) <= 1:
            break
    return -np.expm1(-mixing * v) / mixing


def circuit_with(model: RateModel, errors: np.ndarray) -> stim.Circuit:
    """The nominal circuit with these whole gate errors, (gates,).

    In a user's circuit an excess is depolarizing noise, and a shortfall scales the gate's own channels down.
    """
    template, own = model.template, model.template.own_errors
    kept = np.divide(errors, own, out=np.ones(len(own)), where=errors < own).tolist()
    gates = {frozenset(line.targets.split()): line.gate for line in template.lines if line.own_error}
    lines = []
    for line in template.lines:
        if line.gate >= 0 or not line.name.startswith(("DEPOLARIZE", "PAULI_CHANNEL")):
            lines.append(line)
            continue
        for qubits in sites(line):
            share = kept[gates[frozenset(qubits)]] if frozenset(qubits) in gates else 1
            lines.append(line._replace(args=tuple(share * p for p in line.args), targets=" ".join(qubits)))
    return Template(lines).fill(np.maximum(errors - own, 0) / np.maximum(1 - template.mixing * own, 1 - _CAP))


def _likeliest(design: Any, target: np.ndarray, centre: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The v, up to `most`, for which `design @ v - target` is standard normal and v log-normal."""
    from scipy.optimize import Bounds, minimize  # a worker's start need not pay for it

    # The mean of the log factors is wider than each, since all gates may move together.
    shared = 1 - 1 / (1 + len(centre) * (_COMMON / _SPREAD) ** 2)

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        v = centre * np.exp(logs)
        miss, pull = design @ v - target, (logs - shared * logs.mean()) / _SPREAD**2
        return (miss @ miss + logs @ pull) / 2, v * (miss @ design) + pull

    bounds = Bounds(-np.inf, np.log(most / centre))
    # From its nominal error, a gate that is far worse feels too little pull: so start from above as well.
    high = np.abs(target).sum() / design.sum()
    starts = (0 * centre, np.log1p(high / centre))
    fits = [minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds) for start in starts]
    return centre * np.exp(min(fits, key=lambda fit: fit.fun).x)


def _levels(model: RateModel, rates: np.ndarray, shots: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's y, and its shot noise: both (groups,)."""
    rate, samples = model.group_means(rates)[model.first], shots * np.bincount(model.group)
    contrast = np.maximum(np.abs(1 - 2 * rate), 0.5 / np.sqrt(samples))  # a smaller one is lost in shot noise
    return -np.log(contrast), 2 * np.sqrt((rate * (1 - rate) + 1 / samples) / samples) / contrast
