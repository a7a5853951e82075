"""Whether a device starts with detectors that are coin flips, which no control moves."""

import warnings

import numpy as np

from ..device import Device

SATURATED = 0.4  # at this rate a detector answers a fifth as much as at 0, so it takes 25 times the shots

_CUTS = (2, 5, 10, 20, 50, 100, 1000, 10_000)


def sensitivity_cut(device: Device) -> float:
    """What to divide the sensitivity by, to start well below saturation. 1 if it is not the cause."""
    lowest = _starting_rate(device, np.inf)
    if _starting_rate(device) < SATURATED or lowest >= SATURATED:
        return 1
    halfway = (lowest + SATURATED) / 2
    return next((cut for cut in _CUTS if _starting_rate(device, cut) < halfway), _CUTS[-1])


def warn_if_saturated(device: Device, sensitivity: float, floor: str) -> None:
    """Warn of settings that saturate. `floor` names the one that sets the rates at the setpoint."""
    if _starting_rate(device) < SATURATED:
        return
    if (cut := sensitivity_cut(device)) == 1:
        advice = f"They are so even at the setpoint; lower {floor}"
    else:
        advice = (
            "Miscalibration adds noise at every channel of a gate, idle ones too; lower sensitivity "
            f"from {sensitivity:g} to about {sensitivity / cut:.2g}, or the drift's amplitude"
        )
    message = f"the device starts saturated: its rates are near 0.5, where no control shows. {advice}"
    warnings.warn(message, stacklevel=2)


def _starting_rate(device: Device, cut: float = 1) -> float:
    """The mean rate now, were the sensitivity divided by `cut`."""
    control = device.setpoint * (1 - cut**-0.5)  # errors are quadratic, so a nearer control stands for that
    seen = np.diff(device.problem.incidence.indptr) > 0
    rates = device.expected_rates(control)[seen]
    return float(np.minimum(rates, 1 - rates).mean())
