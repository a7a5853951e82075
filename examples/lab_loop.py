"""Rehearse the lab's loop on a simulated chip, and plot its history: python lab_loop.py [SHOTS]"""

import sys

from selfcal_agents import ModelBased
from selfcal_gym.lab import Calibrator, SimulatedInstrument

shots = int(sys.argv[1]) if len(sys.argv) > 1 else 1_600_000

# Your own driver goes here. The chip drifts away at the start, and again half way.
instrument = SimulatedInstrument(seed=0, drift={"name": "jumps", "amplitude": 0.3, "times": [0, shots // 2]})
loop = Calibrator(instrument.circuit, instrument.controls, ModelBased, seed=0)

while loop.shots < shots:
    for probe in loop.ask():
        loop.tell(probe, events=instrument.run(probe.values, probe.shots))
    instrument.set(loop.best())
    loop.save("loop.state")

loop.history.plot("lab-loop.png")
print(f"The rate went from {loop.history.rates[0]:.3f} to {loop.history.rates[-1]:.3f}. Wrote lab-loop.png")
