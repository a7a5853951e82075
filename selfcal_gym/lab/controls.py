"""A lab's controls, and the limits on their values."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import validation

MAX_CONTROLS = 5000

_SLACK = 1e-6  # of a resolution, by which floating point may miss a multiple of it


@dataclasses.dataclass(frozen=True)
class Control:
    """One number that the instrument can set. All values are in its own unit.

    Attributes:
        name: under which it appears in probes, warnings and the history.
        qubits: the gates that it acts on, each as a tuple of the circuit's qubit numbers. `[(3,)]` is all
            that qubit 3 does alone, readout included, and `[(3, 4), (5, 6)]` is two gates that share it.
        value: its present value.
        low, high: its safe range.
        max_step: the most that a probe may differ from the best value, and that an update may move it.
            `None` leaves only the range.
        resolution: the instrument's step. Every value that the loop asks for is a multiple of it.
        scale: the offset that adds an error of 1%, as in `Calibrator.scales`. It is then not measured.

    >>> Control("q3.amplitude", qubits=[(3,)], value=0.412, low=0.38, high=0.44, max_step=0.004).qubits
    ((3,),)
    """

    name: str
    qubits: Sequence[Sequence[int]]
    value: float
    low: float
    high: float
    max_step: float | None = None
    resolution: float | None = None
    scale: float | None = None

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
        scale = None if self.scale is None else validation.number("scale", self.scale, 0)
        checked = {
            "qubits": gates,
            "value": value,
            "low": low,
            "high": high,
            "max_step": step,
            "scale": scale,
        }
        if self.resolution is not None:
            checked["resolution"] = resolution = validation.number("resolution", self.resolution)
            if resolution > (step or math.inf):
                raise ValueError(
                    f"max_step {step} is under the resolution {resolution}, so it could not move"
                )
            if np.floor(high / resolution + _SLACK) < np.ceil(low / resolution - _SLACK):
                raise ValueError(f"no multiple of the resolution {resolution} lies from {low} to {high}")
        return checked


class Limits:
    """The limits of all controls. Each array is (controls,), and a resolution of 0 is none."""

    def __init__(self, controls: Sequence[Control]) -> None:
        self.controls = tuple(controls)
        self.names = [control.name for control in controls]
        self.low, self.high = np.array([(control.low, control.high) for control in controls]).T
        self.span = self.high - self.low
        self.step = np.minimum([control.max_step or np.inf for control in controls], self.span)
        self.resolution = np.array([control.resolution or 0.0 for control in controls])

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """The nearest values that the instrument may be set to."""
        return self._on_grid(values, self.low, self.high, 0.5)

    def toward(
        self, wanted: np.ndarray, start: np.ndarray, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """The allowed values nearest to `wanted`, (..., controls), within one step of `start`.

        With `rng` they are rounded up or down at random, so that a probe under the resolution still counts.
        """
        ends = start - self.step, start + self.step
        # Rounding can put an end just too far.
        low, high = (np.where(abs(end - start) > self.step, np.nextafter(end, start), end) for end in ends)
        lift = 0.5 if rng is None else rng.random(wanted.shape)
        return self._on_grid(wanted, np.maximum(low, self.low), np.minimum(high, self.high), lift)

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

    def listed(self, chosen: np.ndarray) -> str:
        """The names of the controls in this mask, for a message."""
        return listing([self.names[number] for number in np.flatnonzero(chosen)])

    def _on_grid(self, values: np.ndarray, low: np.ndarray, high: np.ndarray, lift: Any) -> np.ndarray:
        values = values.clip(low, high)
        if not self.resolution.any():
            return values
        unit = np.where(self.resolution > 0, self.resolution, 1)
        ticks = np.floor(values / unit + lift).clip(
            np.ceil(low / unit - _SLACK), np.floor(high / unit + _SLACK)
        )
        multiples = np.where(unit < 1, ticks / (1 / unit), ticks * unit)  # 0.256, and not 0.25600000000000006
        return np.where(self.resolution > 0, multiples.clip(self.low, self.high), values)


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
