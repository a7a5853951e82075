"""Bound the agent's harm by a controlled experiment, which does not rest on its belief of the setpoint."""

import math

from selfcal_gym.arrays import TINY

ALLOWANCE = 0.004  # the share of the level that probes may cost with nothing to show for it
RESERVE = 0.002  # a further share that the control may lose
CREDIT = 10_000  # shots' worth of the level that a start may spend, or half a latency's if that is more

_CREDITED_PROBES = 40  # of the fewest shots, that a start may spend in any case
_SPENT = 0.1  # the share of the savings that one update may spend on probes
_BET = 0.07  # the share of the margin that it may put at stake
_UNCHECKED = 3.0  # the most that may go without a check, in times the savings
_BLAME = 0.15  # the most of that which one check may count as lost
_PROOF = 3.0  # standard errors at which a gain is beyond doubt
_LUCK = 2.5  # the standard deviation of a control's gain before any check, over its stake
_LATELY = 8  # updates


class Guard:
    """Keeps the books, in level times shots. The agent can spend and risk only a share of what it has.

    A *check* is two windows, one at the control and one stepped back toward 0. Their difference is the gain.
    A control's *stake* is what it would gain if it were the setpoint, and lose if 0 were.
    """

    def __init__(self, latency: int) -> None:
        self._credit_shots = max(CREDIT, latency / 2)
        self._shots = 0
        self._total = 0.0  # of the level
        self._lately = 0.0  # the level
        self._spent = 0.0
        self._stakes = 0.0
        self._gain = 0.0
        self._variance = 0.0  # of the gain
        self._unchecked_shots = 0
        self._unchecked = 0.0

    def raise_min_shots(self, shots: int) -> None:
        self._credit_shots = max(self._credit_shots, _CREDITED_PROBES * shots)

    @property
    def savings(self) -> float:
        """What probes may yet cost."""
        # A loss counts in full, and a gain as far as it passes its standard error.
        gain = min(self._gain, max(self._gain - math.sqrt(self._variance), 0))
        # As far as the checks are too noisy to tell, the stakes count as lost.
        prior = (_LUCK * self._stakes) ** 2
        told = prior / (prior + self._variance + TINY)
        earned = told * gain - (1 - told) * self._stakes
        return self._credit + ALLOWANCE * self._total + earned - self._spent

    @property
    def margin(self) -> float:
        """What the control may yet lose."""
        return self.savings + RESERVE * self._total + self._credit / 2

    @property
    def is_proven(self) -> bool:
        """Whether the control has clearly gained, and more than the credit."""
        return self._gain - _PROOF * math.sqrt(self._variance) > self._credit

    def affordable(self, shots: float) -> float:
        """The rise of the level that probes may cause, on average over an update of so many shots."""
        return _SPENT * max(self.savings, 0) / shots

    def trust(self, stake: float, shots: float) -> float:
        """The share of a control of this stake that may run for so many shots."""
        bet = _BET * max(self.margin, 0)
        return math.sqrt(bet / (stake * shots)) if stake * shots > bet else 1.0

    def wants_check(self, level: float, shots: float) -> bool:
        """Whether the savings are too small to risk such an update without one."""
        return self._unchecked + level * shots >= _UNCHECKED * self.savings

    def record(self, level: float, shots: int, cost: float = 0.0, stake: float = 0.0) -> None:
        """An update ran at this level, with probes of this total cost and a control of this stake."""
        self._shots += shots
        self._total += level * shots
        self._lately += (level - self._lately) / _LATELY
        self._spent += cost
        self._stakes += stake * shots
        if stake:
            self._unchecked_shots += shots
            self._unchecked += level * shots
        # A debt of more than the credit is written off, so that one mishap does not stop the agent for good.
        self._spent += min(self.margin + self._credit, 0)

    def check(self, gain: float, variance: float, level: float, shots: int) -> None:
        """The last update, of so many shots at this level, gained this much in each.

        It stands for the unchecked ones before it, but they lost less by as much as their level was lower.
        """
        earlier = max(self._unchecked_shots - shots, 0)
        rise = max(level * self._unchecked_shots - self._unchecked, 0)
        inferred = max(gain * earlier, min(gain * earlier + rise, 0), -_BLAME * self._unchecked)
        self._gain += gain * shots + inferred
        self._variance += variance * shots**2 + min(variance * earlier**2, inferred**2)
        self._unchecked_shots = 0
        self._unchecked = 0.0

    @property
    def _credit(self) -> float:
        return self._credit_shots * max(self._total / max(self._shots, 1), self._lately)
