"""When a device has been heard for long enough that the first probes are worth their risk."""

import numpy as np

_EVENTS = 500  # to hear lately, so that a device that hardly errs is left alone
_LATELY = 100  # windows
_PATIENCE = 25_000  # events in all, of which the first probes then cost 1% to 2%


class Listener:
    """Counts detection events at control 0.

    The first probes cost a few hundred events, whatever they find. A device whose detectors fire often
    soon makes that look small. One with almost no floor and little drift must be heard for longer.
    """

    def __init__(self) -> None:
        self._lately = self._in_all = 0.0

    @property
    def ready(self) -> bool:
        return self._lately >= _EVENTS or self._in_all >= _PATIENCE

    def hear(self, rates: np.ndarray, shots: int) -> None:
        """Take the rates of one window."""
        events = float(rates.sum()) * shots
        self._lately = self._lately * (1 - 1 / _LATELY) + events
        self._in_all += events
