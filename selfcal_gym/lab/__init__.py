"""A calibration loop for a real chip: named controls in the lab's units, any agent, and limits that hold."""

from .batch import Probe
from .calibrator import Calibrator
from .controls import Control
from .history import History
from .instrument import SimulatedInstrument

__all__ = ["Calibrator", "Control", "History", "Probe", "SimulatedInstrument"]
