"""The mean curvature of all controls, which says what a probe costs."""

import numpy as np

from selfcal_gym.arrays import TINY

_RESOLVED = 4.0  # standard errors at which it counts as measured
_SUREST = 0.05  # its least relative error
_CHANGE = 0.1  # the relative variance that it gains in a step that is worth the whole level
_MOST_RAISED = 2.0  # in an update, since the setpoint may have jumped within it
_FADE = 0.98  # of its lower bound, in an update


class Scale:
    """A regression of the level on the width of the probes."""

    def __init__(self) -> None:
        self._estimate = 0.0
        self._information = 0.0
        self._least = 0.0

    @property
    def value(self) -> float:
        """It is positive, however flat the device seems."""
        return max(self._estimate, self._least, (self._information + TINY) ** -0.5)

    @property
    def is_resolved(self) -> bool:
        return self._estimate * self._information**0.5 > _RESOLVED

    def learn(self, costs: np.ndarray, levels: np.ndarray, noise: float) -> None:
        """Windows whose probes would cost `costs` at a scale of 1 had these levels, with this shot noise."""
        costs = costs - costs.mean()
        spread = float(costs @ costs)
        if not spread:
            return
        slope = float(costs @ levels) / spread
        scatter = float(np.var(levels - costs * (self._estimate if self._information else slope)))
        information = spread / max(noise, scatter)

        self._information = min(self._information, (_SUREST * self.value) ** -2) + information
        self._estimate += (slope - self._estimate) * information / self._information

    def bound(self, share: float) -> None:
        """At this scale, the slopes mean an excess of this share of the level.

        A quadratic cannot hold more than the level. Errors that saturate can seem to, since they have slopes
        and next to no curvature, and their scale is raised until they do not.
        """
        self._least = max(_FADE * self._least, self.value * min(share, _MOST_RAISED))

    def age(self, share: float) -> None:
        """The control has taken a step worth this share of the level, and may meet another curvature."""
        self._information /= 1 + _CHANGE * share * self.value**2 * self._information
