"""Draw a transmon chip, and one qubit's frequency over time among its defects."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..transmon.defects import Lines
from ..transmon.device import TransmonDevice
from ..transmon.physics import UNITS

_COLUMNS, _ROWS = 300, 241  # of the map of decay
_MHZ = UNITS["frequency.idle"][0]


class TransmonPicture:
    """Adds qubits and couplers to the detectors in `layout`, and fills the lower half of `figure`."""

    def __init__(self, device: TransmonDevice, figure: Figure, layout: Axes) -> None:
        self._device = device
        places = device.chip.qubits
        self._index = int(np.flatnonzero(device.idle_controls == device.watched)[0])
        name, place = list(places.items())[self._index]
        couplers = [[places[q] for q in pair] for kind, pair in device.chip.gates if kind == "coupler"]
        layout.add_collection(LineCollection(couplers, colors="0.75", zorder=0))
        data = np.array([point for point in places.values() if point[0] % 2])
        size = np.clip(3000 / len(data), 2, 120)
        layout.scatter(data[:, 0], data[:, 1], s=size, marker="s", color="0.55")
        layout.scatter(place[0], place[1], s=4 * size, facecolors="none", edgecolors="C1", linewidths=2)
        layout.set_title("Data qubits (squares) and detector rates")

        axes = figure.add_axes((0.09, 0.07, 0.8, 0.37))
        self._map = axes.imshow([[1]], cmap="Greys", norm=LogNorm(1, 10), aspect="auto", origin="lower")
        (self._best,) = axes.plot([], [], ".", color="C0", markersize=3, zorder=3, label="best")
        (self._own,) = axes.plot([], [], color="C1", linewidth=0.5, label="control")
        axes.set(title=f"Idle frequency of q{name} (ringed) among its defects", xlabel="shots")
        axes.set_ylabel("MHz from the start")
        axes.ticklabel_format(axis="x", scilimits=(0, 4))
        axes.legend(loc="upper left", ncols=2)
        bar = figure.add_axes((0.9, 0.07, 0.015, 0.37))
        figure.colorbar(self._map, bar, label="decay over its floor", ticks=[1, 2, 5, 10], format="%g")
        bar.minorticks_off()

    def draw(self, clocks: np.ndarray, controls: np.ndarray) -> None:
        """The watched control was `controls` at these clocks."""
        if not len(clocks):
            return
        defects = self._device.defects
        own = slice(self._index, self._index + 1)
        start = clocks[0] * (len(clocks) > 1)
        end = clocks[-1]
        times = np.linspace(start, end, _COLUMNS)
        frequencies = np.linspace(-1, 1, _ROWS) + defects.origin[own]
        lines, best = zip(*map(defects.at, times.tolist()), strict=True)
        decays = [Lines(*(part[:, own] for part in each)).decay(frequencies) for each in lines]
        self._map.set(data=np.transpose(decays), extent=(start, end, -_MHZ, _MHZ))
        self._best.set_data(times, _MHZ * np.array(best)[:, self._index])
        self._own.set_data(clocks, _MHZ * controls)
