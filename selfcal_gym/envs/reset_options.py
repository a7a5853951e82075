"""Check the options of `reset`, before anything changes."""

import difflib
import warnings
from collections.abc import Mapping
from typing import Any

from .. import validation
from ..device import Device, clipped
from ..drift.families import make_drift

_OPTION_WORDS = ("control", "drift", "device_seed", "seed", "reset_mask", "shots", "action_scale", "budget")


def checked_options(options: object, device: Device) -> dict[str, Any]:
    """Those that an env on this device has."""
    if not isinstance(options, Mapping | None):
        raise ValueError(f"options must be a dict, got {options!r:.80}")
    known = ["control", *device.episode_options, "timed"]
    changes = {key: value for key, value in (options or {}).items() if key in known}
    if others := [key for key in options or {} if key not in known]:
        for key in others:
            if _seems_ours(key, device):
                validation.choice("reset option", key, known)
        # Other libraries' checkers and wrappers pass options of their own.
        warnings.warn(f"reset ignores the options {others}; this env has {', '.join(known)}", stacklevel=3)
    if "control" in changes:
        changes["control"] = clipped("control", changes["control"], (device.problem.num_controls,)).copy()
    if "drift" in changes:
        changes["drift"] = make_drift(changes["drift"])
    if changes.get("device_seed") is not None:
        validation.integer("device_seed", changes["device_seed"], 0)
    validation.choice("timed", changes.get("timed", True), (False, True))
    return changes


def _seems_ours(key: object, device: Device) -> bool:
    """Whether an unknown option is a misspelling, or would be of use only to our envs."""
    word = str(key).lower()
    ours = [*_OPTION_WORDS, "timed", *device.episode_options]
    return any(own in word for own in ours) or bool(difflib.get_close_matches(word, ours, 1, 0.7))
