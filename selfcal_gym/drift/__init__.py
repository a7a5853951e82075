"""How the setpoint moves. Time is counted in shots.

A drift describes a family of paths; `draw` picks one for an episode. Drifts add:

>>> Step(amplitude=0.2) + Sinusoid(amplitude=0.1) == make_drift(
...     [{"name": "step", "amplitude": 0.2}, {"name": "sinusoid", "amplitude": 0.1}]
... )
True
"""

from .families import DRIFTS, Common, Drift, Jumps, Linear, NoDrift, Pink, Sinusoid, Step, Walk, make_drift

__all__ = ["DRIFTS", "Drift", "make_drift"]
__all__ += ["Common", "Jumps", "Linear", "NoDrift", "Pink", "Sinusoid", "Step", "Walk"]
