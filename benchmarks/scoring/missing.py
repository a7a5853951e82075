"""Why a score is null."""

from collections.abc import Mapping
from typing import Any

from selfcal_gym import Device

from .scorer import TARGETS

_SATURATED = 0.499


def reasons(scores: Mapping[str, Any], device: Device) -> dict[str, str]:
    """A reason for each null among the scores and `harm` of a run that has just ended on `device`."""
    found = {
        f"shots_to_{target}": "the recommended control never closed that share of the gap"
        for target in TARGETS
    }
    if scores["gap_closed"] is None:
        cause = _no_gap(device, "the setpoint is 0 there")
        reason = f"there is no gap at the end, since {cause}"
        found = dict.fromkeys(["gap_closed", *found], reason)
    if scores["regret"] is None:
        cause = _no_gap(device, "the setpoint did not drift")
        reason = f"doing nothing had no excess to compare with, since {cause}"
        found |= dict.fromkeys(["regret", "deployed_regret"], reason)
    found["harm"] = "doing nothing fires no detector"
    return {name: reason for name, reason in found.items() if scores[name] is None}


def _no_gap(device: Device, undrifted: str) -> str:
    rates = device.expected_rates(device.setpoint)
    if saturated := int((rates >= _SATURATED).sum()):
        return (
            f"{saturated:,} of {len(rates):,} detectors have rates of 0.5 or more at the setpoint, where "
            "further errors cannot raise them; lower the circuit's noise"
        )
    return "the drift moves no detector's rate" if device.setpoint.any() else undrifted
