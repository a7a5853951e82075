"""Draw a device: its detector rates, its chip or its pulses, beside the mean rate over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..circuits.device import CircuitDevice
from ..circuits.layout import layout
from ..device import Device
from ..rydberg.device import RydbergDevice
from ..rydberg.propagator import MODES
from ..transmon.device import TransmonDevice
from .transmon_picture import TransmonPicture


class Picture:
    """One figure, redrawn for each frame: in a window, or into an RGB array."""

    def __init__(self, device: Device, window: bool) -> None:
        self._device = device
        self._window = window
        transmon = isinstance(device, TransmonDevice)
        size = 9.6, 8 if transmon else 4
        if window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=size, dpi=100)
        else:
            self._figure = Figure(figsize=size, dpi=100)
            FigureCanvasAgg(self._figure)
        row = (0.565, 0.385) if transmon else (0.13, 0.77)  # its bottom and its height
        self._left, bar, self._right = (
            self._figure.add_axes((left, row[0], width, row[1]))
            for left, width in ((0.07, 0.34), (0.42, 0.015), (0.59, 0.38))
        )
        bar.set_visible(isinstance(device, CircuitDevice))
        if isinstance(device, CircuitDevice):
            places, self._place_of = layout(device.simulator.model)
            x, y = places.T
            self._dots = self._left.scatter(x, y, c=0 * x, cmap="magma_r", edgecolors="0.6")
            self._dots.set_sizes([np.clip(9000 / len(places), 4, 400)])
            self._left.set(title="Detector rates, averaged over rounds", xticks=[], yticks=[])
            self._left.margins(0.1)
            self._figure.colorbar(self._dots, bar)
        self._chip = None
        if isinstance(device, TransmonDevice):
            self._chip = TransmonPicture(device, self._figure, self._left)
        self._peak = 0.01

    def draw(
        self, control: np.ndarray, rates: np.ndarray, history: Sequence[tuple[float, ...]]
    ) -> np.ndarray | None:
        if isinstance(self._device, RydbergDevice):
            self._draw_pulses(self._device, control)
        else:
            self._draw_rates(rates, self._peak if len(history) > 1 else 0.01)
        clock, measured, exact, oracle, watched = np.reshape(history, (-1, 5)).T
        if self._chip:
            self._chip.draw(clock, watched)
        axes = self._right
        axes.clear()
        axes.plot(clock, measured, ".", color="0.7", markersize=4, label="measured")
        axes.plot(clock, exact, label="exact")
        if self._device.floors_move:
            axes.plot(clock, oracle, "k--", label="oracle")
        else:
            axes.axhline(self._device.oracle_rate, color="black", linestyle="--", label="oracle")
        axes.set(title="Mean detector rate", xlabel="shots", ylim=(0, 1.2 * measured.max(initial=0.01)))
        axes.ticklabel_format(axis="x", scilimits=(0, 4))
        axes.legend(loc="upper center", ncols=3, frameon=False, columnspacing=1)
        canvas: Any = self._figure.canvas
        canvas.draw()
        if not self._window:
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if canvas.required_interactive_framework:
            self._figure.show()
            canvas.flush_events()
        return None

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _draw_rates(self, rates: np.ndarray, peak: float) -> None:
        """On a circuit's layout, and otherwise as bars. The scale only grows within an episode."""
        if isinstance(self._device, CircuitDevice):
            means = np.bincount(self._place_of, rates) / np.bincount(self._place_of)
            self._peak = max(peak, means.max())
            self._dots.set(array=means, clim=(0, self._peak))
        else:
            self._peak = max(peak, rates.max())
            self._left.clear()
            self._left.stairs(rates, np.arange(len(rates) + 1) - 0.5, fill=True)
            self._left.set(title="Detector rates", xlabel="detector", ylim=(0, 1.05 * self._peak))
            self._left.locator_params("x", integer=True)

    def _draw_pulses(self, device: RydbergDevice, control: np.ndarray) -> None:
        errors = device.control_scale * (control - device.setpoint).reshape(8, 4)
        time = np.linspace(0, device.pulse.duration, MODES.shape[1])
        axes = self._left
        axes.clear()
        axes.plot(time, (device.pulse.phases + errors[:, 1:3] @ MODES).T, color="C0", linewidth=0.7)
        axes.plot(time[[0, -1]], np.tile(1 + errors[:, 0], (2, 1)), color="C1", linewidth=0.7)
        axes.plot([], [], "C0", label="phase")
        axes.plot([], [], "C1", label="amplitude")
        axes.plot(time, device.pulse.phases, "k--", linewidth=1, label="calibrated")
        axes.plot(time[[0, -1]], [1, 1], "k--", linewidth=1)
        axes.set(title="Pulses of the eight gates", xlabel="time (1 / Rabi frequency)")
        axes.legend(loc="lower left")
