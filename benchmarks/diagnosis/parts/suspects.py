"""The suspects: parts of a chip that are clearly worse than the circuit says, and than the other parts."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from selfcal_gym.circuits.rates.levels import Levels
from selfcal_gym.circuits.rates.model import RateModel
from selfcal_gym.pairs import Tally

from ...scoring.error_fit import MOST_OUTLIERS, ErrorFit, fit_errors
from .terms import Part

MOST = MOST_OUTLIERS

_INTERVAL = 1.96  # standard deviations to each side, for 95%


class _Summary(NamedTuple):
    qubits: list[list[int]]
    nominal_error: float
    fitted_error: float
    share: float


class Suspect(_Summary):
    """Parts that the record cannot tell apart, of which one is at fault. It unpacks as four attributes.

    Attributes:
        qubits: of each part, without repeats.
        nominal_error, fitted_error: summed over the parts, as if the excess were that of the first.
        share: of the record's excess events that it explains.
        interval: of `fitted_error`, at 95%.
        parts: the likeliest first, each with its `kind` and `qubits`.
    """

    interval: tuple[float, float] = (0.0, 1.0)
    parts: Sequence[Part] = ()

    def __new__(
        cls,
        qubits: list[list[int]],
        nominal_error: float,
        fitted_error: float,
        share: float,
        interval: tuple[float, float] = (0.0, 1.0),
        parts: Sequence[Part] = (),
    ) -> Self:
        self = super().__new__(cls, qubits, nominal_error, fitted_error, share)
        self.interval, self.parts = interval, parts
        return self

    def to_dict(self) -> dict[str, Any]:
        """As an entry of the JSON's `gates`."""
        return {**self._asdict(), "interval": self.interval, "parts": list(map(str, self.parts))}


def suspects(model: RateModel, rates: np.ndarray, shots: int) -> list[Suspect]:
    """Among a model's gates, from rates alone. `diagnose` has pairs too, and names them far better."""
    qubits = {
        line.gate: sorted(map(int, line.targets.split())) for line in model.template.lines if line.gate >= 0
    }
    levels = Levels(model, Tally(shots, rates))
    return ranked(levels, fit_errors(levels), [Part("gate", tuple(qubits[gate])) for gate in sorted(qubits)])


def ranked(levels: Levels, fit: ErrorFit, parts: Sequence[Part]) -> list[Suspect]:
    """The fit's outliers, the clearest first. `parts` has that of each term."""
    terms, nominal = np.arange(len(parts)), levels.errors(levels.strengths)
    sizes = np.bincount(levels.model.group)

    def excess(found: np.ndarray) -> float:
        """Events in a shot, beyond the circuit's, at these levels."""
        rises = (np.exp(-2 * levels.nominal) - np.exp(-2 * found))[~levels.is_pair] / 2
        return float(sizes @ rises.clip(0))

    own = [np.isin(terms, outlier.terms) for outlier in fit.outliers]
    events = [excess(levels.at(np.where(mask, fit.strengths, levels.strengths))) for mask in own]
    whole, found = (
        max(excess(np.where(levels.noise < np.inf, levels.measured, levels.nominal)), sum(events)),
        [],
    )
    for outlier, mask, explained in zip(fit.outliers, own, events, strict=True):
        step = _INTERVAL * outlier.sd * (terms == outlier.terms[0])
        low, fitted, high = (
            float(levels.errors(fit.strengths + side * step)[mask].sum()) for side in (-1, 0, 1)
        )
        named = list(dict.fromkeys(parts[term] for term in outlier.terms))
        qubits = list(map(list, dict.fromkeys(part.qubits for part in named)))
        found.append(
            Suspect(qubits, float(nominal[mask].sum()), fitted, explained / whole, (low, high), named)
        )
    return found
