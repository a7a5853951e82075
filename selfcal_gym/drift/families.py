"""The built-in drifts, and the specs that name them."""

import bisect
import inspect
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import validation
from .random_paths import PinkPath, WalkPath

DriftPath = Callable[[float], np.ndarray]  # from the clock to the setpoint


class Drift(ABC):
    """Base class of drifts; subclass it to supply your own."""

    @abstractmethod
    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        """Draw one episode's path.

        The path must depend on the clock alone, so take all randomness here. The device clips it to the box.
        An env can be pickled if its path can.

        Args:
            num_controls: of the device.
            rng: the only source of randomness.

        Returns:
            A function from the clock, in shots, to the setpoint, (controls,).
        """

    def __add__(self, other: "DriftSpec") -> "Drift":
        return Sum((self, make_drift(other)))


DriftSpec = Drift | str | Mapping[str, Any] | Sequence["DriftSpec"]  # what `make_drift` takes


@dataclass(frozen=True)
class NoDrift(Drift):
    """The setpoint stays at 0."""

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        return partial(_piecewise, (), np.zeros((1, num_controls)))


@dataclass(frozen=True)
class Step(Drift):
    """Each control jumps to `amplitude * sign * U[0.5, 1]` at clock `time` and stays.

    Args:
        amplitude: in units of the control, whose box is -1 to 1.
        time: in shots.
    """

    amplitude: float = 0.35
    time: float = 0

    def __post_init__(self) -> None:
        validation.number("amplitude", self.amplitude, 0, 1)
        validation.number("time", self.time, 0)

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        return Jumps(self.amplitude, (self.time,)).draw(num_controls, rng)


@dataclass(frozen=True)
class Jumps(Drift):
    """At each of `times` the setpoint is drawn anew, as for `Step`.

    Args:
        amplitude: in units of the control, whose box is -1 to 1.
        times: in shots.
    """

    amplitude: float = 0.35
    times: Sequence[float] = (0, 500_000, 1_000_000, 1_500_000)

    def __post_init__(self) -> None:
        validation.number("amplitude", self.amplitude, 0, 1)
        times = validation.array("times", self.times, (None,))
        if times[0] < 0 or (np.diff(times) <= 0).any():
            raise ValueError(f"times must rise and start at 0 or later, got {self.times!r}")
        vars(self).update(times=tuple(times.tolist()))

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        levels = [_displacement(self.amplitude, num_controls, rng) for _ in self.times]
        return partial(_piecewise, self.times, np.array([np.zeros(num_controls), *levels]))


@dataclass(frozen=True)
class Linear(Drift):
    """Each control leaves 0 at a random slope, and moves as far as a `Step` in `time` shots.

    Args:
        amplitude: in units of the control, whose box is -1 to 1.
        time: in shots.
    """

    amplitude: float = 0.35
    time: float = 2_000_000

    def __post_init__(self) -> None:
        validation.number("amplitude", self.amplitude, 0, 1)
        validation.number("time", self.time)

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        return partial(np.multiply, _displacement(self.amplitude, num_controls, rng) / self.time)


@dataclass(frozen=True)
class Sinusoid(Drift):
    """Each control has amplitude `amplitude * U[0.5, 1]`, frequency `U[0.5, 1.5] / period` and any phase.

    Args:
        amplitude: in units of the control, whose box is -1 to 1.
        period: in shots.
    """

    amplitude: float = 0.35
    period: float = 2_000_000

    def __post_init__(self) -> None:
        validation.number("amplitude", self.amplitude, 0, 1)
        validation.number("period", self.period)

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        amplitude = self.amplitude * rng.uniform(0.5, 1, num_controls)
        frequency = rng.uniform(0.5, 1.5, num_controls) / self.period
        return partial(_sine, amplitude, frequency, rng.random(num_controls))


@dataclass(frozen=True)
class Walk(Drift):
    """An Ornstein-Uhlenbeck walk from 0 that moves once every `grid` shots.

    Args:
        amplitude: the long-run standard deviation, in units of the control.
        time: the correlation time, in shots.
        grid: in shots.
    """

    amplitude: float = 0.25
    time: float = 4_000_000
    grid: float = 10_000

    def __post_init__(self) -> None:
        validation.number("amplitude", self.amplitude, 0, 1)
        validation.number("grid", self.grid, 1)
        validation.number("time", self.time, self.grid, 1e18)

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        return WalkPath(self.amplitude, self.time, self.grid, num_controls, int(rng.integers(2**63)))


@dataclass(frozen=True)
class Pink(Drift):
    """1/f noise from 0, with equal variance in each octave of time from `fastest` to `slowest` shots.

    The spectrum is 1/f for periods from 16 times `fastest` to `slowest`, steeper at shorter ones and flatter
    at longer ones.

    Args:
        amplitude: the standard deviation after `slowest` shots, in units of the control.
        fastest, slowest: in shots.
    """

    amplitude: float = 0.25
    fastest: float = 50_000
    slowest: float = 5_000_000

    def __post_init__(self) -> None:
        validation.number("amplitude", self.amplitude, 0, 1)
        validation.number("fastest", self.fastest, 1)
        validation.number("slowest", self.slowest, self.fastest, 1e18)

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        return PinkPath(self.amplitude, self.fastest, self.slowest, num_controls, int(rng.integers(2**63)))


@dataclass(frozen=True)
class Common(Drift):
    """A few shared sources, such as temperature, move all controls.

    Each source is a `Walk`, and each control follows its own random mix of them.

    Args:
        amplitude: each control's long-run standard deviation, in units of the control.
        time, grid: of each source, as in `Walk`.
        sources: how many, up to 64.
    """

    amplitude: float = 0.25
    time: float = 4_000_000
    grid: float = 10_000
    sources: int = 3

    def __post_init__(self) -> None:
        Walk(self.amplitude, self.time, self.grid)
        vars(self).update(sources=validation.integer("sources", self.sources, 1, 64))

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        sources = Walk(self.amplitude, self.time, self.grid).draw(self.sources, rng)
        mixes = rng.standard_normal((self.sources, num_controls))
        return partial(_mixed, sources, mixes / np.linalg.norm(mixes, axis=0))


@dataclass(frozen=True)
class Sum(Drift):
    """What `+` gives: the setpoint is the sum of those of its parts."""

    parts: tuple[Drift, ...]

    def draw(self, num_controls: int, rng: np.random.Generator) -> DriftPath:
        return partial(_total, [part.draw(num_controls, rng) for part in self.parts])


DRIFTS: dict[str, type[Drift]] = {
    "none": NoDrift,
    "step": Step,
    "linear": Linear,
    "sinusoid": Sinusoid,
    "jumps": Jumps,
    "walk": Walk,
    "pink": Pink,
    "common": Common,
}


def make_drift(spec: DriftSpec) -> Drift:
    """Build a drift as an env's argument `drift` does.

    Args:
        spec: a `Drift`, a name, a sum such as `"step+walk"`, a mapping of `name` and arguments, or a list of
            these to add.

    Returns:
        The `Drift`.

    >>> path = make_drift({"name": "step", "time": 1000}).draw(3, np.random.default_rng(0))
    >>> path(0).tolist(), bool(path(1000).all())
    ([0.0, 0.0, 0.0], True)
    """
    if isinstance(spec, Drift):
        return spec
    if isinstance(spec, str) and "+" in spec:
        spec = [name.strip() for name in spec.split("+")]
    if isinstance(spec, list | tuple) and spec:
        return Sum(tuple(make_drift(part) for part in spec))
    if not isinstance(spec, str | Mapping):
        raise ValueError(f"drift must be an instance of Drift or one of {', '.join(DRIFTS)}, got {spec!r}")
    arguments = dict(spec) if isinstance(spec, Mapping) else {"name": spec}
    name = arguments.pop("name", None)
    family = _family(name)
    validation.keywords(f"{name} drift argument", arguments, family)
    return family(**arguments)


def drift_spec(drift: Drift) -> dict[str, Any] | list[Drift]:
    """What `make_drift` builds this drift from. A user's class is named as `module:Class`."""
    if isinstance(drift, Sum):
        return list(drift.parts)
    family = type(drift)
    names = {value: key for key, value in DRIFTS.items()}
    name = names.get(family, f"{family.__module__}:{family.__qualname__}")
    return {"name": name, **{key: getattr(drift, key) for key in inspect.signature(family).parameters}}


def _family(name: object) -> type[Drift]:
    if not (isinstance(name, str) and ":" in name):
        return DRIFTS[validation.choice("drift", name, DRIFTS)]
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(f"cannot import the drift {name!r}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Drift)):
        raise ValueError(f"{name!r} is no subclass of Drift")
    return found


def _displacement(amplitude: float, size: int, rng: np.random.Generator) -> np.ndarray:
    return amplitude * rng.choice([-1.0, 1.0], size) * rng.uniform(0.5, 1, size)


def _piecewise(times: Sequence[float], levels: np.ndarray, clock: float) -> np.ndarray:
    return levels[bisect.bisect_right(times, clock)]


def _sine(amplitude: np.ndarray, frequency: np.ndarray, phase: np.ndarray, clock: float) -> np.ndarray:
    turns = frequency * clock + phase
    # The float32 sine is ten times as fast, and good to 1e-7 once the whole turns are gone.
    return amplitude * np.sin((2 * np.pi * (turns - np.rint(turns))).astype(np.float32))


def _mixed(sources: DriftPath, mixes: np.ndarray, clock: float) -> np.ndarray:
    return np.einsum("s,sc->c", sources(clock), mixes)


def _total(paths: list[DriftPath], clock: float) -> np.ndarray:
    return np.sum([path(clock) for path in paths], axis=0)
