"""Where a circuit's detectors are."""

import numpy as np
import stim

from .rates.model import RateModel

_FOLLOWS = 0.7  # the correlation with the order of measurements, above which a coordinate is time


def layout(model: RateModel) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, (places, 2), and each detector's. Without coordinates, groups fill a grid."""
    circuit = model.template.bare()
    coordinates = list(circuit.get_detector_coordinates().values())
    size = max(map(len, coordinates)) if all(coordinates) else 0
    points = np.array([[*place, *[0] * size][:size] for place in coordinates], float)
    points = np.delete(points, _time_axes(circuit, points), axis=1)
    if points.size:
        points = np.pad(points, [(0, 0), (0, 1)])[:, :2]
    else:
        points = np.column_stack(np.divmod(model.group, int(np.sqrt(model.group.max())) + 1)[::-1])
    places, place_of = np.unique(points, axis=0, return_inverse=True)
    return places, place_of.ravel()


def _time_axes(circuit: stim.Circuit, points: np.ndarray) -> list[int]:
    """The coordinate that is time, if any. It is last in (x, t) and (x, y, t), but not in all circuits."""
    latest = []
    measured = 0
    layers = 0
    for item in circuit.without_noise().flattened():
        if item.name == "DETECTOR":
            latest.append(measured + max((target.value for target in item.targets_copy()), default=0))
        elif item.num_measurements:
            measured = measured + item.num_measurements
            layers = layers + 1
    moving = np.flatnonzero(np.ptp(points, axis=0))
    if layers < 2 or not np.ptp(latest) or not len(moving):
        return []
    follows = np.corrcoef(latest, points.T[moving])[0, 1:]
    return [int(moving[follows.argmax()])] if follows.max() > _FOLLOWS else []
