"""Gate errors from measured detector rates alone.

With `v = -ln(1 - f eps) / f` for each gate, `y = -ln|1 - 2 rate|` is linear: `y = y0 + incidence @ (v - v0)`.
There are more gates than distinct detectors, so many `v` fit. The fit takes the likeliest under a log-normal
prior around the nominal circuit, so no error is negative and one bad gate may stand far out.
"""

from typing import Any

import numpy as np
from scipy import sparse

from selfcal_gym import validation
from selfcal_gym.circuits.model import RateModel

__all__ = ["fit_gate_errors", "nominal_errors"]

_SPREAD = 0.5  # log-sd of each gate around its nominal error: real chips' floors differ by this much
_COMMON = 2.0  # log-sd of a factor that all gates share
_MISFIT = 0.01  # of each y, which no number of shots removes: not all noise is a gate's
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
    from scipy.optimize import Bounds, minimize  # a worker's start need not pay for it

    rates = validation.array("rates", rates, (len(model.group),))
    if rates.min() < 0 or rates.max() > 1:
        raise ValueError(f"rates must be from 0 to 1, got {rates.min():g} to {rates.max():g}")
    mixing, incidence = model.template.mixing, model.incidence[model.first]
    measured, sd = _levels(model, rates, validation.integer("shots", shots))
    excess = measured - 2 * model.totals(model.gate_strengths(np.full((1, len(mixing)), base_error)))[:, 0]
    nominal = -np.log1p(-np.minimum(mixing * nominal_errors(model, base_error), _CAP)) / mixing

    centre = np.where(nominal > 0, nominal, _PERFECT * nominal.mean() or _UNKNOWN)
    design, target = sparse.diags_array(1 / sd) @ incidence, (excess + incidence @ nominal) / sd
    # The mean of the log factors is wider than each, since all gates may move together.
    shared = 1 - 1 / (1 + len(centre) * (_COMMON / _SPREAD) ** 2)

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        v = centre * np.exp(logs)
        miss, pull = design @ v - target, (logs - shared * logs.mean()) / _SPREAD**2
        return (miss @ miss + logs @ pull) / 2, v * (miss @ design) + pull

    bounds = Bounds(-np.inf, np.log(-np.log1p(-_CAP) / mixing / centre))
    logs = minimize(cost, 0 * centre, jac=True, method="L-BFGS-B", bounds=bounds).x
    return -np.expm1(-mixing * centre * np.exp(logs)) / mixing


def _levels(model: RateModel, rates: np.ndarray, shots: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's y, and its standard error: both (groups,)."""
    rate, samples = model.group_means(rates)[model.first], shots * np.bincount(model.group)
    contrast = np.maximum(np.abs(1 - 2 * rate), 0.5 / np.sqrt(samples))  # a smaller one is lost in shot noise
    level = -np.log(contrast)
    shot_noise = 2 * np.sqrt((rate * (1 - rate) + 1 / samples) / samples) / contrast
    return level, np.hypot(shot_noise, _MISFIT * level)
