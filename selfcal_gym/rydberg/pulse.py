"""The laser pulse of the CZ gate."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import validation
from ..files import json_file

STEPS = 100


@dataclass(frozen=True, eq=False)
class Pulse:
    """A pulse of constant amplitude and stepwise phase.

    Attributes:
        phases: (100,), radians.
        duration: Omega * T.
        theta: the single-atom phase that `Rz(-theta)` removes afterwards.
    """

    phases: np.ndarray = field(repr=False)
    duration: float
    theta: float

    def __post_init__(self) -> None:
        phases = validation.array("pulse phases", self.phases, (STEPS,)).copy()
        phases.flags.writeable = False
        duration = validation.number("pulse duration", self.duration)
        vars(self).update(phases=phases, duration=duration)
        vars(self).update(theta=validation.number("pulse theta", self.theta, -math.inf))

    def to_json(self) -> str:
        """The text of a pulse file."""
        return json.dumps({"duration": self.duration, "theta": self.theta, "phases": self.phases.tolist()})


PulseSpec = Pulse | Mapping[str, Any] | str | os.PathLike[str] | None


def make_pulse(spec: PulseSpec) -> Pulse:
    """A pulse from a `Pulse`, a mapping of its fields or a JSON file; `None` is the shipped one."""
    if isinstance(spec, Pulse):
        return spec
    if spec is None or isinstance(spec, str | os.PathLike):
        path = Path(__file__).with_name("pulse.json") if spec is None else Path(spec)
        with json_file(path, "a pulse", megabytes=1) as document:
            spec = document
    if not (isinstance(spec, Mapping) and {"phases", "duration", "theta"} <= set(spec)):
        raise ValueError(f"pulse must be a Pulse, or hold phases, duration and theta, got {spec!r:.80}")
    return Pulse(spec["phases"], spec["duration"], spec["theta"])
