"""Watch the rate: tell harm from drift and from bursts, and keep what probes cost within what they earn.

The *anchor* is the best controls that are known. Every batch ends with two windows: one at the present
controls, and one a step back toward the anchor. They run at the same time, so drift cannot part them.

Costs are in shots: a cost of 100 is as many extra events as 100 shots give at the usual rate.
"""

import numpy as np

from .plain_data import Saved

_SLIGHT = 0.01  # the share of the rate that the two running tests look for
_HARM, _GAIN, _DRIFT = 7.0, 5.0, 5.0  # log odds at which each is taken as shown
_CHANGE = 0.04  # the share by which the rate must leave the anchor's to count as another
_ALL_THE_WAY = 0.9  # of the way to the anchor, from which the step back stands for the anchor itself
_MEMORY = 8000  # shots over which the rate is averaged

_BURST = 4.0  # standard errors from which a window is too high
_PATIENCE = 20_000  # shots after which a rise is no burst

_ALLOWANCE = 0.006  # of the rate, which probes may cost with nothing to show for it
_REINVESTED = 0.5  # the share of the gains that they may cost on top
_FADING = 3e6  # shots in which a gain is forgotten
_FIRST_CREDIT, _FINE = 5000, 300
_RECOVERY = 100_000  # shots for which a drift's rise is granted to the probes, and the most that is saved


class Guard(Saved):
    """Keeps the anchor, and the savings from which probes are paid.

    Args:
        values: of the controls, (controls,).
        costs: (controls,), the rise of the mean rate for each squared offset.
        rate: the mean rate at `values`.

    Attributes:
        anchor: (controls,).
        rate: the running mean rate at the present controls.
    """

    _known: float  # the rate that the anchor gave
    _harm: float  # the log odds that the present controls are slightly worse than the anchor
    _better: float  # that they are slightly better
    _blame: float  # that they cause all of a rise of the rate
    _lost: float  # what they have cost while `_harm` has been rising
    _won: np.ndarray  # two sums, whose ratio is their mean gain while `_better` has been rising

    _SAVED = (
        *("anchor", "rate", "_costs", "_savings", "_gain", "_waited", "_heard", "_last"),
        *("_known", "_harm", "_better", "_blame", "_lost", "_won"),
    )

    def __init__(self, values: np.ndarray, costs: np.ndarray, rate: float) -> None:
        self._costs, self._savings, self._gain, self._waited = costs, float(_FIRST_CREDIT), 0.0, 0.0
        self.rate, self._heard, self._last = max(rate, 1e-9), _MEMORY / 4, values
        self._adopt(values)

    @property
    def solvent(self) -> bool:
        """Whether the agent may probe."""
        return self._savings > 0

    def high(self, values: np.ndarray, rates: np.ndarray, shots: np.ndarray, spread: float) -> np.ndarray:
        """Which windows have a higher mean rate than their values, (windows, controls), can explain.

        `spread` is the variance of one shot's mean rate, over the square of its mean.
        """
        from_anchor = self._cost(values - self.anchor) - self._cost(self._last - self.anchor)
        expected = self.rate * (1 + _CHANGE) + 1.5 * np.maximum(from_anchor, self._cost(values - self._last))
        return rates > expected * (1 + _BURST * np.sqrt(spread * (1 / shots + 1 / self._heard)))

    def wait(self, rate: float, shots: float) -> None:
        """Both last windows were too high, at this mean rate. If that lasts, it is the new rate."""
        self._waited += shots
        if self._waited > _PATIENCE:
            self.rate, self._heard, self._waited = rate, min(shots, _MEMORY), 0

    def pay(self, rates: np.ndarray, shots: np.ndarray) -> None:
        """For a batch's windows, of which the last but one is at the present controls."""
        income = (_ALLOWANCE + _REINVESTED * self._gain) * shots.sum()
        cost = shots[:-2] @ (rates[:-2] - rates[-2]) / self.rate
        self._savings = min(self._savings + income - cost, _RECOVERY)
        self._gain *= np.exp(-shots.sum() / _FADING)

    def suspend(self) -> None:
        """Let the agent wait until the allowance has paid a fine."""
        self._savings = min(self._savings, 0) - _FINE

    def harmed(
        self, values: np.ndarray, rates: np.ndarray, shots: np.ndarray, spread: float, say: list[str]
    ) -> bool:
        """Judge a batch by its last two windows. Return whether to go back to the anchor."""
        (present, back), self._waited = values[-2:], 0
        self._last, self._heard = present, min(self._heard + shots[-2], max(_MEMORY, shots[-2]))
        self.rate = max(self.rate + (rates[-2] - self.rate) * shots[-2] / self._heard, 1e-9)
        rise = self.rate / self._known - 1
        changed = abs(rise) > max(_CHANGE, _BURST * np.sqrt(spread / self._heard))
        # Were the distance from the anchor the cause of a rise, the step back would undo this share of it.
        whole = self._cost(present - self.anchor)
        share = 1 - self._cost(back - self.anchor) / whole if whole else 1
        self._weigh(rates, shots, spread, share * rise / (1 + rise) if changed and rise > 0 else None)

        direct = share > _ALL_THE_WAY
        if whole and max(self._harm, self._blame) > _HARM and (direct or rise > 0):
            say.append(
                "The controls did harm: the rate stayed above that of the best known ones, measured side by "
                "side. Going back to those, with a new agent"
            )
            self._savings = min(self._savings, 0) - max(self._lost, 0)
            self.rate, self._gain, self._last = self._known, self._gain / 2, self.anchor
            self._adopt(self.anchor)
            return True
        if self._blame < -_DRIFT:
            say.append(f"The rate rose by {rise:.0%}, at the best known controls too: the chip has drifted")
            self._savings = max(self._savings, 0) + min(rise, 1) * _RECOVERY
            self._adopt(present if self._better > self._harm else self.anchor)
        elif self._better > _GAIN or self._harm > _HARM or (changed and rise < 0 and not direct):
            shown = self._won[0] / self._won[1] if self._better > _GAIN else 0
            self._gain = min(self._gain + max(shown, 0 if direct else -rise, 0), 1)
            self._adopt(present)
        elif changed and rise < 0:
            self._known = self.rate
        return False

    def _weigh(self, rates: np.ndarray, shots: np.ndarray, spread: float, undone: float | None) -> None:
        """Add the last two windows to the running tests.

        `undone` is the share by which they would differ if the controls caused the rise, if there is one.
        """
        worse, precision = (rates[-2] - rates[-1]) / self.rate, 1 / (spread * (1 / shots[-2:]).sum())

        def odds(effect: float) -> float:
            return float(precision * effect * (worse - effect / 2))

        self._harm, self._better = max(self._harm + odds(_SLIGHT), 0), max(self._better + odds(-_SLIGHT), 0)
        self._blame = 0 if undone is None else self._blame + odds(undone)
        self._lost = (self._lost + worse * shots.sum()) * (self._harm > 0)
        self._won = (self._won + precision * np.array([-worse, 1])) * (self._better > 0)

    def _adopt(self, values: np.ndarray) -> None:
        self.anchor, self._known = values, self.rate
        self._harm = self._better = self._blame = self._lost = 0.0
        self._won = np.zeros(2)

    def _cost(self, offsets: np.ndarray) -> np.ndarray:
        return offsets**2 @ self._costs
