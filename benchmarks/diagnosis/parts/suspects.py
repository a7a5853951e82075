"""The suspects: parts of a chip that are clearly worse than the circuit says, and than the other parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from selfcal_gym.circuits.rates.measured_totals import MeasuredTotals

from ...scoring.error_fit import ErrorFit
from .terms import Part

_INTERVAL = 1.96  # standard deviations to each side, for 95%


@dataclass(frozen=True)
class Suspect:
    """Parts that the record cannot tell apart, of which one is at fault. It unpacks as four attributes.

    Attributes:
        qubits: of each part, without repeats.
        nominal_error, fitted_error: summed over the parts, as if the excess were that of the first.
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


def ranked(totals: MeasuredTotals, fit: ErrorFit, parts: Sequence[Part]) -> list[Suspect]:
    """The fit's outliers, the clearest first. `parts` has that of each term."""
    terms, nominal = np.arange(len(parts)), totals.errors(totals.strengths)
    sizes = np.bincount(totals.model.group)

    def excess(found: np.ndarray) -> float:
        """Events in a shot, beyond the circuit's, at these totals."""
        rises = (np.exp(-2 * totals.nominal) - np.exp(-2 * found))[~totals.is_pair] / 2
        return float(sizes @ rises.clip(0))

    own = [np.isin(terms, outlier.terms) for outlier in fit.outliers]
    events = [excess(totals.at(np.where(mask, fit.strengths, totals.strengths))) for mask in own]
    whole, found = (
        max(excess(np.where(totals.noise < np.inf, totals.measured, totals.nominal)), sum(events)),
        [],
    )
    for outlier, mask, explained in zip(fit.outliers, own, events, strict=True):
        step = _INTERVAL * outlier.sd * (terms == outlier.terms[0])
        low, fitted, high = (
            float(totals.errors(fit.strengths + side * step)[mask].sum()) for side in (-1, 0, 1)
        )
        named = list(dict.fromkeys(parts[term] for term in outlier.terms))
        qubits = list(map(list, dict.fromkeys(part.qubits for part in named)))
        found.append(
            Suspect(qubits, float(nominal[mask].sum()), fitted, explained / whole, (low, high), named)
        )
    return found
