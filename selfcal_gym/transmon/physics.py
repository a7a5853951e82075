"""The size of each control and of each floor. docs/envs/transmon.md gives their sources."""

import math

CONTROLS = {
    "drive": ("amplitude", "drag"),
    "frequency": ("idle", "detuning"),
    "coupler": ("coupling", "detuning"),
    "phases": ("first", "second"),
    "readout": ("power", "frequency"),
}

# What a control of 1 is in a lab, and in which unit.
UNITS = {
    "drive.amplitude": (15.0, "%"),
    "drive.drag": (1.0, ""),
    "frequency.idle": (300.0, "MHz"),
    "frequency.detuning": (0.5, "MHz"),
    "coupler.coupling": (6.0, "%"),
    "coupler.detuning": (2.0, "MHz"),
    "phases.first": (0.2, "rad"),
    "phases.second": (0.2, "rad"),
    "readout.power": (2.0, "dB"),
    "readout.frequency": (1.0, "MHz"),
}
GAIN_SPREAD = 0.1  # log-sd of a real line's gain about its nominal one

_CZ_TIME = 0.030  # µs

# The angle that an offset of 1 gives, in radians. An angle errs with chance sin^2(angle / 2).
OVER_ROTATION = math.pi / 2 * UNITS["drive.amplitude"][0] / 100  # of each quarter turn
TILT = 0.12
DRIVE_LEAKAGE = 0.06
DETUNED_PHASE = 2 * math.pi * UNITS["frequency.detuning"][0] * _CZ_TIME  # in each layer of CZs
CZ_LEAKAGE = 2 * math.pi * UNITS["coupler.coupling"][0] / 100  # a CZ is a full turn from 11 to 20 and back
SWAP = 0.1
CONDITIONAL_PHASE = math.pi * UNITS["coupler.detuning"][0] * _CZ_TIME
PHASE = UNITS["phases.first"][0]
READOUT = 0.3

# The chances of errors on a calibrated chip.
TURN_FLOOR = 6.2e-4
CZ_FLOOR = 2.8e-3
READOUT_FLOOR = 8e-3
RESET_FLOOR = 1.5e-3
DATA_DECAY, MEASURE_DECAY = 9e-3, 3e-3  # in a round, far from any defect
MAX_DECAY = 0.7  # on one, short of the 3/4 at which a qubit is fully mixed
