"""Which controls are held, and why."""

import numpy as np
from scipy import sparse

from .controls import Limits
from .part import Part
from .response.responses import Responses

_SEEN = 0.25  # the share of a control's effect that sound detectors must show

# The first that applies is given. A warning, if there is one, comes once and is followed by the names.
_REASONS = (
    ("the lab holds it", None),
    ("its detectors are set aside", None),
    (
        "no detector sees it; if it does matter, a larger max_step or its scale would free it",
        "No detector sees these controls, so they stay",
    ),
    (
        "it may be a readout threshold, which can hide errors; random prepared states would free it",
        "These controls may be readout thresholds, which can hide errors, so they go no further for now. "
        "Random prepared states, as sweep bits, would free them, and so may more rounds",
    ),
    (
        "its effect is too faint to be sure of; a larger max_step or its scale would free it",
        None,
    ),
    ("it is at the end of its range", None),
)


class Holds(Part):
    """Arrays are (controls,).

    Args:
        effects: sparse (detectors, controls), as in `Wiring`.

    Attributes:
        by_lab: which controls the lab wants left alone.
    """

    _STATE = ("by_lab", "_reasons", "_announced")

    def __init__(self, effects: sparse.csr_array) -> None:
        count = effects.shape[1]
        self._effects = effects
        self._whole = effects.sum(axis=0)
        self.by_lab = np.zeros(count, bool)
        self._reasons = np.full(count, -1)
        self._announced = np.full(count, -1)

    def hidden(self, aside: np.ndarray) -> np.ndarray:
        """The controls that mostly show in these detectors, (detectors,)."""
        if not aside.any():
            return np.zeros(len(self._whole), bool)
        return aside @ self._effects > (1 - _SEEN) * self._whole

    def reasons(self, limits: Limits) -> dict[str, str]:
        return {limits.names[n]: _REASONS[self._reasons[n]][0] for n in np.flatnonzero(self._reasons >= 0)}

    def review(
        self, responses: Responses, aside: np.ndarray, target: np.ndarray, limits: Limits
    ) -> list[str]:
        """Find the reasons again, when the agent wants the controls at `target`. Return any warnings."""
        strained = responses.strained(target)
        causes = [
            self.by_lab,
            self.hidden(aside),
            responses.unseen,
            strained & responses.unjudged,
            strained,
            target != target.clip(limits.low, limits.high),
        ]
        self._reasons = np.select(causes, list(range(len(causes))), -1)
        may_announce = ~strained | (responses.surveys > 1)  # a second survey frees most that strain
        news = []
        for number, (_, warning) in enumerate(_REASONS):
            if (
                warning
                and (new := (self._reasons == number) & (self._announced != number) & may_announce).any()
            ):
                news.append(f"{warning}: {limits.listed(new)}")
                self._announced[new] = number
        return news
