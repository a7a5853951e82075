"""From an action to the control, and to the probes that are measured."""

import numpy as np
from numpy.typing import ArrayLike

from ..device import clipped

_LOW = np.array(-1.0)  # NumPy converts a float anew in each call
_HIGH = np.array(1.0)


def moved(control: np.ndarray, action: ArrayLike, action_scale: float, absolute: bool = False) -> np.ndarray:
    """The control after `action`, for one env or a batch.

    Args:
        control, action: each (controls,) or (rows, controls).
        action_scale: the most that it moves.
        absolute: whether the action is the control itself.

    Returns:
        The next control, of the same shape.
    """
    action = clipped("action", action, control.shape)
    if absolute:  # the same as the plain float32 action that spans the box
        action = ((action - control) / 2).astype(np.float32).astype(np.float64)
        action_scale = 2.0
    control = action_scale * action + control
    return np.minimum(np.maximum(control, _LOW, out=control), _HIGH, out=control)


def control_and_probes(
    control: np.ndarray, action: ArrayLike, action_scale: float, absolute: bool, probes: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """As `moved`, with what a step then measures: (windows, *control.shape).

    With `probes`, an action has a row for the move, and one for each probe's offset from the new control.
    """
    if probes is None:
        control = moved(control, action, action_scale, absolute)
        return control, control[None]
    *envs, controls = control.shape
    rows = np.moveaxis(clipped("action", action, (*envs, 1 + probes, controls)), -2, 0)
    control = moved(control, rows[0], action_scale, absolute)
    return control, (control + action_scale * rows[1:]).clip(-1, 1)
