"""The informed reference of the suite `frontier`."""

import numpy as np

from selfcal_gym import drift
from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.transmon.device import TransmonDevice
from selfcal_gym.transmon.physics import MAX_DECAY

from .defects import CONTROLS, DefectFilter
from .readout import Readout
from .setpoint import SetpointFilter

_DRAWS = 16  # that give the mean and the spread of each term's unknown excess


class Reference:
    """Follows the drift with a `SetpointFilter`, and a transmon chip's defects with a `DefectFilter`.

    It is told the floors and the latency too. It is never told where the setpoint is after clock 0.

    Args:
        device: a copy of the device, reset with the same seed.
        shots, opposites: the shots of a window, and the pairs of opposite probes in an update.
        width: of those probes, in standard deviations of the filter's own error.
        enough: the `doubt` below which it does not probe.
        draws: for `DefectFilter.choose`: at the recommended control, and in the last of several pairs.
        time, slack: as in the two filters.
    """

    def __init__(
        self,
        device: CircuitDevice,
        seed: int,
        *,
        shots: int,
        opposites: int = 1,
        width: float = 1.0,
        enough: float = 0.0,
        time: float | None = None,
        draws: tuple[int, int] = (32, 4),
        slack: float = 0.2,
    ) -> None:
        self._device = device
        self._readout = Readout(device)
        rng = np.random.default_rng(seed)
        self.shots = shots
        self._opposites = opposites
        self._width = width
        self._enough = enough
        self._idle = device.idle_controls if isinstance(device, TransmonDevice) else np.zeros(0, int)
        moving = np.setdiff1d(np.arange(device.problem.num_controls), self._idle)
        drifts = not isinstance(device.drift, drift.NoDrift)
        self._setpoint = SetpointFilter(device, moving, time, rng) if drifts else None
        self._defects = None
        if isinstance(device, TransmonDevice) and len(self._idle):
            self._defects = DefectFilter(device.defects, device.tls_time, slack, rng)
        self._draws = draws
        self._clock = 0
        self._plan()

    def recommend(self) -> np.ndarray:
        control = self._setpoint.control if self._setpoint else np.zeros(self._device.problem.num_controls)
        if self._defects:
            control[self._idle] = CONTROLS[self._home]
        return control

    def ask(self) -> np.ndarray:
        probes = self.recommend() + self._offsets
        for windows, chosen in self._visits:
            probes[windows, self._idle] = CONTROLS[chosen]
        return probes

    def tell(self, rates: np.ndarray, pairs: np.ndarray | None = None) -> None:
        probed = self._setpoint is not None and len(rates) > 1
        if probed or self._defects:
            signals = self._readout.read(rates, pairs)
        for windows, chosen in self._visits:
            self._find_defects(chosen, self._offsets[windows], signals[:, windows])
        if self._setpoint and probed:
            differences = signals[:, ::2] - signals[:, 1::2]
            self._setpoint.observe(self._readout, self._offsets[::2], differences, self.shots)
        self._clock += self._device.latency + len(rates) * self.shots
        self._plan()

    def _plan(self) -> None:
        start = self._clock + self._device.latency
        self._offsets = np.zeros((1, self._device.problem.num_controls))
        if self._setpoint:
            self._setpoint.advance(start)
            if self._setpoint.doubt > self._enough:
                offsets = self._width * self._setpoint.draw(self._opposites)
                self._offsets = np.stack([offsets, -offsets], axis=1).reshape(2 * len(offsets), -1)
        self._visits: list[tuple[slice, np.ndarray]] = []  # windows, and the frequencies in them
        if self._defects:
            self._defects.advance(start)
            self._home = self._defects.choose(self._draws[0])
            self._visits = [(slice(None), self._home)]
            if len(self._offsets) > 2:
                away = self._defects.choose(self._draws[1])
                self._visits = [(slice(-2), self._home), (slice(-2, None), away)]

    def _find_defects(self, chosen: np.ndarray, offsets: np.ndarray, signals: np.ndarray) -> None:
        assert self._defects
        readout = self._readout
        qubits = len(self._idle)
        errors = self._device.floors_at(self._clock + self._device.latency + self.shots).copy()
        weights = readout.weights[:, :qubits].toarray() * errors[:qubits]
        noise = readout.covariance
        errors[:qubits] = np.minimum(errors[:qubits] * self._defects.decay(chosen), MAX_DECAY)
        noise = noise / (self.shots * len(offsets))
        if self._setpoint:
            unknown = self._setpoint.excess(self._setpoint.draw(_DRAWS))
            errors += self._setpoint.excess(offsets).mean(axis=0) + unknown.mean(axis=0)
            noise = noise + (readout.weights * unknown.var(axis=0)) @ readout.weights.T
        surprise = signals.mean(axis=1) - readout.expected(errors[None])[:, 0]
        self._defects.observe(chosen, weights, surprise, noise)
