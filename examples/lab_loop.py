"""Rehearse the lab's loop on a simulated chip, and plot its history: python lab_loop.py [SHOTS]"""

import sys

from matplotlib.figure import Figure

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

history, figure = loop.history, Figure(figsize=(8, 5.5), layout="constrained")
millions, (top, bottom) = history.shots / 1e6, figure.subplots(2, sharex=True)
top.plot(millions, 100 * history.rates, label="measured")
top.axhline(100 * instrument.device.oracle_rate, color="black", linestyle=":", label="the best possible")
top.plot(
    [told / 1e6 for told, _ in history.warnings],
    [top.get_ylim()[1]] * len(history.warnings),
    "rv",
    label="warning",
)
top.set(ylabel="mean detector rate, %")
top.legend()
for name in ("q8.drive.amplitude", "q10.drive.amplitude", "q12.drive.amplitude"):
    bottom.plot(millions, history.values[name], label=name)
bottom.set(xlabel="million shots", ylabel="offset, %")
bottom.legend()
figure.savefig("lab-loop.png", dpi=110)
print(f"The rate went from {history.rates[0]:.3f} to {history.rates[-1]:.3f}. Wrote lab-loop.png")
