"""A lab's controls, and the limits on their values."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import validation

MAX_CONTROLS = 5000  # their responses are fitted jointly, in a time that grows with the cube of this


@dataclasses.dataclass(frozen=True)
class Control:
    """One number that the instrument can set. All four values are in its own unit.

    Attributes:
        name: under which it appears in probes, warnings and the history.
        qubits: the gates that it acts on, each as a tuple of the circuit's qubit numbers. `[(3,)]` is all
            that qubit 3 does alone, readout included, and `[(3, 4), (5, 6)]` is two gates that share it.
        value: its present value.
        low, high: its safe range.
        max_step: the most that a probe may differ from the best value, and that an update may move it.
            `None` leaves only the range.

    >>> Control("q3.amplitude", qubits=[(3,)], value=0.412, low=0.38, high=0.44, max_step=0.004).qubits
    ((3,),)
    """

    name: str
    qubits: Sequence[Sequence[int]]
    value: float
    low: float
    high: float
    max_step: float | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise ValueError(f"a control's name must be text, got {self.name!r:.80}")
        try:
            vars(self).update(self._checked())
        except ValueError as error:
            raise ValueError(f"control {self.name!r}: {error}") from None

    def _checked(self) -> dict[str, Any]:
        try:
            gates = tuple(tuple(validation.integer("a qubit", q, 0) for q in gate) for gate in self.qubits)
        except TypeError:
            gates = ()
        if not (gates and all(gates)):
            raise ValueError(f"qubits must list tuples, such as [(3,)] or [(3, 4)], got {self.qubits!r:.80}")
        names = ("value", "low", "high")
        value, low, high = (validation.number(name, getattr(self, name), -math.inf) for name in names)
        if not (low <= value <= high and 0 < high - low < math.inf):
            raise ValueError(f"low must be under high, with the value between; got {low}, {value}, {high}")
        step = None if self.max_step is None else validation.number("max_step", self.max_step)
        return {"qubits": gates, "value": value, "low": low, "high": high, "max_step": step}


class Limits:
    """The limits of all controls. Each array is (controls,)."""

    def __init__(self, controls: Sequence[Control]) -> None:
        self.names = [control.name for control in controls]
        self.low, self.high = np.array([(control.low, control.high) for control in controls]).T
        self.step = np.minimum([control.max_step or np.inf for control in controls], self.high - self.low)

    def toward(self, wanted: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The allowed values nearest to `wanted`, (..., controls), within one step of `start`."""
        ends = start - self.step, start + self.step
        # Rounding can put an end just too far.
        low, high = (np.where(abs(end - start) > self.step, np.nextafter(end, start), end) for end in ends)
        allowed = np.maximum(low, self.low), np.minimum(high, self.high)
        return wanted.clip(*allowed)

    def named(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def changed(self, values: np.ndarray, changes: Any, what: str) -> np.ndarray:
        """`values`, but for those that the mapping `changes` names."""
        if not isinstance(changes, Mapping):
            raise ValueError(f"{what} must map names of controls to values, got {changes!r:.80}")
        named = self.named(values)
        for name, value in changes.items():
            if name not in named:
                validation.choice("control", name, self.names)
            named[name] = validation.number(name, value, -math.inf)
        return np.array(list(named.values()))


def checked_controls(controls: Any) -> tuple[Control, ...]:
    listed = tuple(controls) if isinstance(controls, Iterable) else ()
    if not (listed and all(isinstance(each, Control) for each in listed)):
        raise ValueError(f"controls must be a list of Control, with at least one, got {controls!r:.80}")
    validation.integer("the number of controls", len(listed), 1, MAX_CONTROLS)
    name, count = collections.Counter(control.name for control in listed).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} controls are named {name!r}; a shared one lists all its gates in qubits")
    return listed


def listing(names: Sequence[str], most: int = 20) -> str:
    """For a message.

    >>> listing(["a", "b", "c"], 2)
    'a, b and 1 more'
    """
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
