"""The Gymnasium envs, single and vector, and what drives an agent on them."""

from .actions import moved
from .base import CalibEnv
from .single import (
    ENVS,
    BBCalibEnv,
    Rydberg412Env,
    StimCalibEnv,
    StressCalibEnv,
    SurfaceCalibEnv,
    TransmonCalibEnv,
)

__all__ = ["ENVS", "BBCalibEnv", "CalibEnv", "Rydberg412Env", "StimCalibEnv", "SurfaceCalibEnv"]
__all__ += ["StressCalibEnv", "TransmonCalibEnv", "moved"]
