"""Run a `Calibrator` on a mock, as a lab would."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from selfcal_gym.lab import Calibrator


def steer(
    loop: Calibrator,
    run: Callable[[dict[str, float], int], np.ndarray],
    shots: float = math.inf,
    jobs: float = math.inf,
    kind: str = "events",
) -> Calibrator:
    """Until it has been told so many shots, or a batch would pass so many probes. It keeps its warnings."""
    with warnings.catch_warnings(action="ignore"):
        while loop.shots < shots and len(probes := loop.ask()) <= jobs:
            jobs -= len(probes)
            for probe in probes:
                loop.tell(probe, **{kind: run(probe.values, probe.shots)})  # type: ignore[arg-type]
    return loop
