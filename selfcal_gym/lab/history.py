"""What a loop has done, for a lab to plot."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_NUMBERS = 2**18  # that the rows hold; there is always room for 100 rows
MAX_WARNINGS = 10_000

# Each row ends with these columns, which `table` leaves out.
_TIME, _GAIN, _LOW, _HIGH, _COST = range(-5, 0)


class History:
    """A row for each update. When it is full, every second row is dropped, so it always spans the whole run.

    Args:
        names: of the controls.
        detectors: how many the circuit has.

    Attributes:
        warnings: the last 10,000, each as the number of shots so far and its text.
        held: why each control that is now held is so, by its name.
        stalled: why the loop cannot go on calibrating; `None` while it can.

    >>> history = History(["q0.amplitude"], 2)
    >>> history.add(500, 0.15, np.array([0.41]), np.array([0.1, 0.2]))
    >>> history.shots, history.values["q0.amplitude"], history.detector_rates["D1"]
    (array([500]), array([0.41]), array([0.2]))
    """

    def __init__(self, names: Sequence[str], detectors: int) -> None:
        self._names = list(names)
        self.warnings: list[tuple[int, str]] = []
        self.held: dict[str, str] = {}
        self.stalled: str | None = None
        self._rows: list[np.ndarray] = []
        self._width = 2 + len(names) + detectors - _TIME
        self._stride = 1
        self._skipped = 0

    @property
    def shots(self) -> np.ndarray:
        """The shots that had been told by each row, (rows,)."""
        return self.table()[:, 0].astype(np.int64)

    @property
    def rates(self) -> np.ndarray:
        """The running mean rate at `best()`, (rows,). A detector that is set aside counts as it last was."""
        return self.table()[:, 1]

    @property
    def values(self) -> dict[str, np.ndarray]:
        """The values of `best()` by name, each (rows,)."""
        return dict(zip(self._names, self.table().T[2:], strict=False))

    @property
    def detector_rates(self) -> dict[str, np.ndarray]:
        """The rates at `best()` in each update, under `"D0"`, `"D1"` and so on, each (rows,)."""
        return {f"D{number}": own for number, own in enumerate(self.table().T[2 + len(self._names) :])}

    @property
    def times(self) -> np.ndarray:
        """The date and the time of day of each row, in UTC: (rows,), of `datetime64`."""
        return (1000 * self._columns()[:, _TIME]).astype("datetime64[ms]")

    @property
    def gains(self) -> np.ndarray:
        """The share by which `rates` has fallen since before `best()` first moved, (rows,)."""
        return self._columns()[:, _GAIN]

    @property
    def gain_intervals(self) -> np.ndarray:
        """The 95% interval of each gain, from shot noise: (rows, 2)."""
        return self._columns()[:, [_LOW, _HIGH]]

    @property
    def probe_costs(self) -> np.ndarray:
        """The events that all probes so far have added, as a share of those at `best()`, (rows,)."""
        return self._columns()[:, _COST]

    def table(self) -> np.ndarray:
        """`shots`, `rates`, `values` and `detector_rates` side by side: (rows, 2 + controls + detectors)."""
        return self._columns()[:, :_TIME]

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the rate, the gain, the probes' cost and the controls, with those that are held.

        Args:
            path: a file to write it to, such as `"loop.png"`.

        Returns:
            The figure, of Matplotlib.
        """
        from .history_plot import draw  # Matplotlib is slow to import

        figure = draw(self)
        if path is not None:
            figure.savefig(path, dpi=110)
        return figure

    def add(
        self,
        shots: int,
        rate: float,
        values: np.ndarray,
        detector_rates: np.ndarray,
        gain: Sequence[float] = (math.nan,) * 3,
        probe_cost: float = math.nan,
    ) -> None:
        """Add a row. The newest update always has one, which the next may replace.

        Args:
            shots: told so far.
            rate: the mean detector rate.
            values: (controls,), each in its own unit.
            detector_rates: (detectors,).
            gain: so far, and the two ends of its interval.
            probe_cost: so far.
        """
        if self._skipped:
            self._rows.pop()
        elif len(self._rows) >= max(MAX_NUMBERS // self._width, 100):
            self._rows = self._rows[::2]
            self._stride *= 2
        row = [shots, rate], values, detector_rates, [time.time(), *gain, probe_cost]
        self._rows.append(np.concatenate(row))
        self._skipped = (self._skipped + 1) % self._stride

    def warn(self, shots: int, text: str) -> None:
        """Keep a warning.

        Args:
            shots: told so far.
            text: the warning.
        """
        self.warnings.append((shots, text))
        del self.warnings[:-MAX_WARNINGS]

    def restore(self, table: np.ndarray, warnings: Sequence[tuple[int, str]]) -> None:
        """Take the rows and the warnings of a saved loop.

        Args:
            table: as from `table`. Times, gains and costs are then not known.
            warnings: each as its shots and its text.
        """
        table = table.reshape(-1, self._width + _TIME)
        self._rows = list(np.pad(table, [(0, 0), (0, -_TIME)], constant_values=np.nan))
        self.warnings = [(shots, text) for shots, text in warnings]

    def _columns(self) -> np.ndarray:
        return np.array(self._rows).reshape(-1, self._width)


def history_state(history: History) -> dict[str, Any]:
    """All of a history, as plain data."""
    thinning = {"stride": history._stride, "skipped": history._skipped}
    return {"rows": history._columns(), "warnings": history.warnings, **thinning}


def restore_history(history: History, state: Mapping[str, Any]) -> None:
    rows = np.asarray(state["rows"], float).reshape(-1, history._width)
    history.restore(rows[:, :_TIME], state["warnings"])
    history._rows = list(rows)
    history._stride = validation.integer("its stride", state["stride"])
    history._skipped = int(state["skipped"])
