"""Keep what probes cost within what they earn.

Costs are in shots: a cost of 100 is as many extra events as 100 shots give at the usual rate.
"""

import math

from ..part import Part

ALLOWANCE = 0.006  # of the rate, which probes may cost with nothing to show for it

_REINVESTED = 0.5  # the share of the gains that they may cost on top
_FADING = 3e6  # shots in which a gain is forgotten
_FIRST_CREDIT, _FIRST_JOBS = 5000.0, 10  # the start may cost so many shots, or so many of the shortest probes
_FINE = 300
_RECOVERY = 100_000  # shots for which a drift's rise is granted to the probes, and the most that is saved


class Budget(Part):
    """The savings from which the agent's probes are paid."""

    _STATE = ("_savings", "_gain")

    def __init__(self, min_shots: int) -> None:
        self._savings = max(_FIRST_CREDIT, _FIRST_JOBS * min_shots)
        self._gain = 0.0  # the share of the rate that the controls have been shown to remove

    @property
    def is_solvent(self) -> bool:
        return self._savings > 0

    def pay(self, cost: float, shots: float) -> None:
        """For a batch during which so many shots passed."""
        income = (ALLOWANCE + _REINVESTED * self._gain) * shots
        self._savings = min(self._savings + income - cost, max(self._savings, _RECOVERY))
        self._gain *= math.exp(-shots / _FADING)

    def credit_gain(self, share: float) -> None:
        self._gain = min(self._gain + share, 1)

    def credit_drift(self, rise: float) -> None:
        self._savings = max(self._savings, 0) + min(rise, 1) * _RECOVERY

    def charge_harm(self, cost: float) -> None:
        self._savings = min(self._savings, 0) - cost
        self._gain /= 2

    def charge_failure(self) -> None:
        self._savings = min(self._savings, 0) - _FINE
