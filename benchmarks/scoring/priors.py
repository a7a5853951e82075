"""The errors that a decoder should expect, fitted to measured detectors and pairs of detectors."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from selfcal_gym import validation
from selfcal_gym.circuits.rates.measured_totals import MeasuredTotals
from selfcal_gym.circuits.rates.model import RateModel
from selfcal_gym.circuits.rates.pairs import pairs_if_any
from selfcal_gym.pairs import NO_PAIRS, Tally, tally

from ..diagnosis.parts.fitted_models import circuit_with
from ..diagnosis.parts.mixed_model import Search, fit_errors

__all__ = ["circuit_with", "fit_gate_errors", "fit_to_shots", "nominal_errors"]

_FAULTY = 3.0  # times its nominal error, below which rates alone cannot tell a bad gate from rough ones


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
    return totals.errors(fit_errors(totals, Search(least=_FAULTY * totals.strengths)).strengths)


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
