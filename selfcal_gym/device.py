"""The hidden truth: controls - setpoint -> gate errors -> detector rates -> shot noise."""

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from . import validation
from .drift.families import DriftSpec, Jumps, NoDrift, Sinusoid, Step, make_drift
from .problem import Problem

MAX_SHOTS = 10**12
MAX_PROBES = 1024  # in one step of an env or a view

Generators = Sequence[np.random.Generator]


class Simulator(Protocol):
    """Physics without state. `errors` has one row for each window."""

    def rates(self, errors: np.ndarray) -> np.ndarray:
        """Exact rates: (windows, detectors)."""

    def mean_rates(self, errors: np.ndarray) -> np.ndarray:
        """Their mean over detectors: (windows,)."""

    def sample(self, errors: np.ndarray, shots: int, rngs: Generators) -> tuple[np.ndarray, np.ndarray]:
        """Measured rates and exact mean rates. `rngs` holds one generator for all rows, or one for each.

        If the device's `Problem` has pairs, each row of rates goes on with those of the pair groups.
        """


class Windows(NamedTuple):
    """A batch of measured windows, with the truth behind each."""

    rates: np.ndarray  # (windows, detectors), measured
    true_rates: np.ndarray  # (windows,), the exact mean over detectors
    setpoints: np.ndarray  # (windows, controls), at each window's midpoint


class Device(ABC):
    """A drifting quantum processor. It is for scoring and research; agents see `problem` alone.

    A device of your own gives this a `Simulator`, and defines `_errors`; see docs/tutorials/device.md.
    Methods take one flat control, (controls,), or a batch, (rows, controls), and clip it to the box.

    Args:
        problem: all that an agent may know.
        simulator: turns errors into rates, by its methods `rates`, `mean_rates` and `sample`.
        drift: a name, a mapping or a `Drift`.

    Attributes:
        clock: shots since `reset`.
        latency: shots that pass unmeasured before each batch of probes, as `problem` says. Envs and the
            runner let them pass; `measure` does not.
        folded: whether a measurement gives every detector the mean of its group.
        floors_move: whether `oracle_rate` changes with the clock.
        coupling: with crosstalk, the sparse matrix from control - setpoint to the offsets that gates feel.
        watched: the number of the control whose past an env keeps for its picture.
    """

    episode_options: tuple[str, ...] = ("drift",)  # the keywords of `reset`
    latency = 0
    folded = False
    floors_move = False
    coupling: sparse.csr_array | None = None
    watched = 0

    def __init__(self, problem: Problem, simulator: Simulator, drift: DriftSpec) -> None:
        self.latency = self.latency or problem.latency
        if problem.latency != self.latency:
            problem = dataclasses.replace(problem, latency=self.latency)
        self.problem = problem
        self.drift = make_drift(drift)
        self._simulator = simulator
        self.reset()

    @abstractmethod
    def _errors(self, offsets: np.ndarray, clocks: np.ndarray) -> np.ndarray:
        """Turn control - setpoint, (rows, controls), at these clocks into what the simulator takes."""

    def twin(self) -> Self:
        """A copy with its own clock, drift and random state, which shares all that has no state."""
        return copy.deepcopy(self, {id(part): part for part in self._shared()})

    def _shared(self) -> tuple[object, ...]:
        return self.problem, self._simulator

    def reset(self, seed: int | np.random.Generator | None = None, *, drift: DriftSpec | None = None) -> None:
        """Zero the clock and draw a new drift.

        Args:
            seed: gives the drift that `env.reset(seed=seed)` gives; `None` goes on with the same generator.
            drift: stands in for the device's own, for this episode.
        """
        family = self.drift if drift is None else make_drift(drift)
        entropy = np.random.default_rng(seed).integers(2**63, size=2)
        drift_rng, noise_rng, hardware_rng = np.random.default_rng(entropy).spawn(3)
        self._path = family.draw(self.problem.num_controls, drift_rng)
        self._stays_in_box = type(family) in (NoDrift, Step, Jumps, Sinusoid)
        self._rng = noise_rng
        self.clock = 0
        self._oracle_rate: float | None = None
        self._redraw(hardware_rng)

    def _redraw(self, rng: np.random.Generator) -> None:  # noqa: B027
        """Draw again whatever else is new in each episode."""

    @property
    def setpoint(self) -> np.ndarray:
        """The best control now: (controls,)."""
        return self.setpoints_at([self.clock])[0]

    def setpoints_at(self, clocks: Sequence[float]) -> np.ndarray:
        """The best controls at any time of this episode.

        Args:
            clocks: in shots since the reset.

        Returns:
            (clocks, controls).
        """
        setpoints = [self._path(clock) for clock in clocks]
        if self._stays_in_box:
            return np.array(setpoints)
        shape = len(setpoints), self.problem.num_controls
        return validation.array("the drift's setpoints", setpoints, shape).clip(-1, 1)

    @property
    def oracle_rate(self) -> float:
        """The exact mean rate at control = setpoint, now."""
        return self.oracle_rate_at(self.clock)

    def oracle_rate_at(self, clock: float) -> float:
        """The exact mean rate at control = setpoint.

        Args:
            clock: any time of this episode, in shots since the reset.

        Returns:
            A share of the shots, from 0 to 1.
        """
        if self._oracle_rate is None or self.floors_move:
            self._oracle_rate = float(self.mean_rates(np.zeros((1, self.problem.num_controls)), [clock])[0])
        return self._oracle_rate

    def expected_rates(self, controls: ArrayLike) -> np.ndarray:
        """Exact rates now. The clock and the random state are left alone.

        Args:
            controls: one control, (controls,), or a batch, (rows, controls).

        Returns:
            (detectors,) or (rows, detectors).
        """
        rates = self._simulator.rates(self._errors_now(controls))
        return rates[0] if np.ndim(controls) == 1 else rates

    def mean_rates(self, offsets: ArrayLike, clocks: ArrayLike | None = None) -> np.ndarray:
        """Exact mean rates at some distances from the setpoint.

        Args:
            offsets: (rows, controls), control - setpoint. They are not clipped.
            clocks: (rows,), in shots, the time of each row's floors; by default now.

        Returns:
            (rows,).
        """
        offsets = validation.array("offsets", offsets, (None, self.problem.num_controls))
        if clocks is None:
            return self._simulator.mean_rates(self._errors(offsets, np.full(len(offsets), self.clock)))
        clocks = validation.array("clocks", clocks, (len(offsets),))
        if clocks.min() < 0:
            raise ValueError(f"clocks must not be negative, got {clocks.min():g}")
        return self._simulator.mean_rates(self._errors(offsets, clocks))

    def measure(self, controls: ArrayLike, shots: int, pairs: bool = False) -> np.ndarray:
        """Run shots, and count the events. The clock advances row by row.

        Args:
            controls: one control, (controls,), or a batch, (rows, controls).
            shots: for each row.
            pairs: whether each row goes on with the rates of the pair groups, from the same shots.

        Returns:
            The share of shots in which each detector fired: (detectors,) or (rows, detectors).

        >>> import gymnasium
        >>> device = gymnasium.make("SurfaceCalib-v0").unwrapped.device
        >>> device.measure(device.setpoint, 1000).shape, device.clock
        ((48,), 1000)
        """
        rates = self.windows(controls, shots, pairs).rates
        return rates[0] if np.ndim(controls) == 1 else rates

    def windows(self, controls: ArrayLike, shots: int, pairs: bool = False) -> Windows:
        """As `measure`, with the truth behind each row.

        Args:
            controls, shots, pairs: as in `measure`.

        Returns:
            The measured `rates`, and for each row its exact mean in `true_rates` and its `setpoints`.
        """
        rows = self._rows(controls)
        shots = validation.integer("shots", shots, 1, MAX_SHOTS)
        if pairs and not self.problem.num_pair_groups:
            raise ValueError("this device has no pairs; pass pairs=True to the env")
        windows = measure_together([self], rows[None], shots)
        if pairs or not self.problem.num_pair_groups:
            return windows
        return windows._replace(rates=windows.rates[:, : self.problem.num_detectors])

    def idle(self, shots: int) -> np.ndarray:
        """Let time pass unmeasured.

        Args:
            shots: how long.

        Returns:
            The setpoint half way through: (controls,).
        """
        shots = validation.integer("shots", shots, 1, MAX_SHOTS)
        setpoint = self.setpoints_at([self.clock + shots / 2])[0]
        self.clock += shots
        return setpoint

    def _sample(
        self, errors: np.ndarray, shots: int, members: Sequence[Self]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Measure from the present clock: all rows in turn on one member, or one row on each."""
        return self._simulator.sample(errors, shots, [member._rng for member in members])

    def _errors_now(self, controls: ArrayLike) -> np.ndarray:
        rows = self._rows(controls)
        return self._errors(rows - self.setpoint, np.full(len(rows), self.clock))

    def _rows(self, controls: ArrayLike) -> np.ndarray:
        size = self.problem.num_controls
        return clipped("controls", controls, (size,), (None, size)).reshape(-1, size)


def measure_together(devices: Sequence[Device], controls: np.ndarray, shots: int) -> Windows:
    """Measure several windows on one device, or one on each of several, as each would alone.

    Args:
        devices: of one design.
        controls: (devices, windows, controls), inside the box.
        shots: of each window.

    Returns:
        A row for each window. The rates go on with any pairs.
    """
    count = controls.shape[1]
    setpoints = []
    errors = []
    for index, device in enumerate(devices):
        midpoints = [device.clock + (window + 0.5) * shots for window in range(count)]
        setpoints.append(device.setpoints_at(midpoints))
        errors.append(device._errors(controls[index] - setpoints[index], np.array(midpoints)))
    rates, true_rates = devices[0]._sample(_joined(errors), shots, devices)
    for device in devices:
        device.clock += count * shots
    return Windows(rates, true_rates, _joined(setpoints))


def clipped(name: str, value: ArrayLike, *shapes: tuple[int | None, ...]) -> np.ndarray:
    """`validation.array`, clipped to [-1, 1]. An array that is inside already is checked in one pass."""
    if type(value) is np.ndarray and value.shape == shapes[0] and value.dtype.kind == "f":
        value = value.astype(np.float64, copy=False)
        if value.item(value.argmax()) <= 1 and value.item(value.argmin()) >= -1:  # each finds a NaN first
            return value
    return validation.array(name, value, *shapes).clip(-1.0, 1.0)


def _joined(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
