"""The suspects: parts of a chip that are clearly worse than the others, or than they were."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from selfcal_gym.circuits.rates.measured_totals import MeasuredTotals

from .mixed_model import ErrorFit
from .terms import Part

_INTERVAL = 1.96  # standard deviations to each side, for 95%


@dataclass(frozen=True)
class Suspect:
    """Parts that the record cannot tell apart, of which one is at fault. It unpacks as four attributes.

    Attributes:
        qubits: of each part, without repeats.
        nominal_error, fitted_error: summed over the parts, as if the excess were that of the first. The
            nominal one is the usual error of such parts, or in a comparison their earlier one.
        share: of the record's excess events that it explains.
        interval: of `fitted_error`, at 95%.
        parts: the likeliest first, each with its `kind` and `qubits`.
    """

    qubits: list[list[int]]
    nominal_error: float
    fitted_error: float
    share: float
    interval: tuple[float, float] = (0.0, 1.0)
    parts: Sequence[Part] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.qubits, self.nominal_error, self.fitted_error, self.share))

    def to_dict(self) -> dict[str, Any]:
        """As an entry of the JSON's `gates`."""
        return {**vars(self), "parts": list(map(str, self.parts))}


def ranked(totals: MeasuredTotals, fit: ErrorFit, parts: Sequence[Part], sign: int = 1) -> list[Suspect]:
    """The fit's outliers that are too high, or with a `sign` of -1 too low. The clearest comes first."""
    outliers = [outlier for outlier in fit.outliers if sign * outlier.excess > 0]
    terms = np.arange(len(parts))
    masks = [np.isin(terms, outlier.terms) for outlier in outliers]
    sizes = np.bincount(totals.model.group)

    def events(found: np.ndarray) -> float:
        """Those in a shot, beyond the nominal ones, at these totals."""
        rises = (np.exp(-2 * totals.nominal) - np.exp(-2 * found))[~totals.is_pair] / 2
        return float(sizes @ (sign * rises).clip(0))

    explained = [events(totals.at(np.where(mask, fit.strengths, totals.strengths))) for mask in masks]
    measured = events(np.where(totals.noise < np.inf, totals.measured, totals.nominal))
    whole = max(measured, sum(explained))

    suspects = []
    for outlier, mask, own in zip(outliers, masks, explained, strict=True):
        step = _INTERVAL * outlier.sd * (terms == outlier.terms[0])
        low, fitted, high = (
            float(totals.errors(fit.strengths + side * step)[mask].sum()) for side in (-1, 0, 1)
        )
        named = list(dict.fromkeys(parts[term] for term in outlier.terms))
        qubits = list(map(list, dict.fromkeys(part.qubits for part in named)))
        nominal = float(totals.errors(totals.strengths)[mask].sum())
        suspects.append(Suspect(qubits, nominal, fitted, own / whole, (low, high), named))
    return suspects
