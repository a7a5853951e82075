"""The warning for a device whose detectors start as coin flips, which tell an agent nothing."""

import warnings

import numpy as np

from ..device import Device

SATURATED = 0.4  # at this rate a detector answers a fifth as much as at 0, so it takes 25 times the shots

_CUTS = (2, 5, 10, 20, 50, 100, 1000, 10_000)  # of the sensitivity


def warn_if_saturated(device: Device, sensitivity: float, floor: str) -> None:
    """Look at control 0, now. `floor` names what sets the rates at the setpoint."""
    setpoint, seen = device.setpoint, np.diff(device.problem.incidence.indptr) > 0

    def level(cut: float) -> float:
        """Errors are quadratic, so moving toward the setpoint stands for a lower sensitivity."""
        rates = device.expected_rates(setpoint * (1 - cut**-0.5))[seen]
        return float(np.minimum(rates, 1 - rates).mean())

    if level(1) < SATURATED:
        return
    if (lowest := level(np.inf)) >= SATURATED:
        advice = f"They are so even at the setpoint; lower {floor}"
    else:
        cut = next((cut for cut in _CUTS if level(cut) < (lowest + SATURATED) / 2), _CUTS[-1])
        advice = (
            "Miscalibration adds noise at every channel of a gate, idle ones too; lower sensitivity "
            f"from {sensitivity:g} to about {sensitivity / cut:.2g}, or the drift's amplitude"
        )
    message = f"the device starts saturated: its rates are near 0.5, where no control shows. {advice}"
    warnings.warn(message, stacklevel=2)
