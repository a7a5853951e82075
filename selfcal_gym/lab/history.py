"""What a loop has done, for a lab to plot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

MAX_NUMBERS = 2**18  # that the rows hold; there is always room for 100 rows
MAX_WARNINGS = 10_000


class History:
    """A row for each update. When it is full, every second row is dropped, so it always spans the whole run.

    Args:
        names: of the controls.
        detectors: how many the circuit has.

    Attributes:
        warnings: the last 10,000, each as the number of shots so far and its text.

    >>> history = History(["q0.amplitude"], 2)
    >>> history.add(500, 0.15, np.array([0.41]), np.array([0.1, 0.2]))
    >>> history.shots, history.values["q0.amplitude"], history.detector_rates["D1"]
    (array([500]), array([0.41]), array([0.2]))
    """

    def __init__(self, names: Sequence[str], detectors: int) -> None:
        self._names = list(names)
        self.warnings: list[tuple[int, str]] = []
        self._rows: list[np.ndarray] = []
        self._width, self._stride, self._skipped = 2 + len(names) + detectors, 1, 0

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

    def table(self) -> np.ndarray:
        """All of those side by side, in that order: (rows, 2 + controls + detectors)."""
        return np.array(self._rows).reshape(-1, self._width)

    def add(self, shots: int, rate: float, values: np.ndarray, detector_rates: np.ndarray) -> None:
        """Add a row. The newest update always has one, which the next may replace.

        Args:
            shots: told so far.
            rate: the mean detector rate.
            values: (controls,), each in its own unit.
            detector_rates: (detectors,).
        """
        if self._skipped:
            self._rows.pop()
        elif len(self._rows) >= max(MAX_NUMBERS // self._width, 100):
            self._rows, self._stride = self._rows[::2], 2 * self._stride
        self._rows.append(np.concatenate([[shots, rate], values, detector_rates]))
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
            table: as from `table`.
            warnings: each as its shots and its text.
        """
        self._rows, self.warnings = list(table.reshape(-1, self._width)), [(n, text) for n, text in warnings]


def history_state(history: History) -> dict[str, Any]:
    """All of a history, as plain data."""
    return {
        "rows": history.table(),
        "warnings": history.warnings,
        "stride": history._stride,
        "skipped": history._skipped,
    }


def restore_history(history: History, state: Mapping[str, Any]) -> None:
    history.restore(state["rows"], state["warnings"])
    history._stride = int(state["stride"])
    history._skipped = int(state["skipped"])
