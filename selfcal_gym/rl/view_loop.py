"""A gate policy on one device, in the order of `ask` and `tell`."""

from collections.abc import Callable

import numpy as np

from ..gates.view import View
from .views import ViewedDevices


class ViewLoop:
    """`policy` turns the gates' observations into their actions, each with a row for each gate.

    Attributes:
        probes: to measure next, (probes, controls). At first that may be the window of the reset.
    """

    def __init__(
        self, view: View, policy: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> None:
        self._device = ViewedDevices(view)
        self._policy = policy
        self._rng = rng
        self.probes = self._device.control
        if not view.reads_reset:
            self._act()

    @property
    def control(self) -> np.ndarray:
        """The centre of the probes: (controls,)."""
        return self._device.control[0]

    def hear(self, rates: np.ndarray, shots: int) -> None:
        """Take the probes' rates, (probes, detectors), with any pairs, and choose the next ones."""
        self._device.hear(rates[:, None], np.array([shots]))
        self._act()

    def _act(self) -> None:
        actions = self._policy(self._device.observations())
        self.probes = self._device.propose(actions, self._rng)[:, 0]
