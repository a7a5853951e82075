"""The [[4,1,2]] code on three-level Rydberg atoms, at pulse level. Nothing here knows of Gymnasium."""

from .dense import DenseRoute
from .grape import fidelity, optimize_pulse
from .propagator import gate_unitaries
from .pulse import Pulse

__all__ = ["DenseRoute", "Pulse", "fidelity", "gate_unitaries", "optimize_pulse"]
