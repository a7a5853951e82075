"""Where a circuit's detectors are."""

import numpy as np

from .rates.model import RateModel


def layout(model: RateModel) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, (places, 2), and each detector's. Without coordinates, groups fill a grid."""
    coordinates = model.template.bare().get_detector_coordinates().values()
    if all(coordinates):
        points = np.array([[*place, 0][:2] for place in coordinates])
    else:
        points = np.column_stack(np.divmod(model.group, int(np.sqrt(model.group.max())) + 1)[::-1])
    places, place_of = np.unique(points, axis=0, return_inverse=True)
    return places, place_of.ravel()
