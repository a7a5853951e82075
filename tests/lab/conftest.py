"""A d=3 chip as a lab would describe it, on real Stim shots. Its physics is its own."""

import numpy as np
import pytest
import stim

from selfcal_gym.lab import Calibrator, Control

CIRCUIT = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=6)
KINDS = {"drive": (2, 0.003), "cz": (5, 0.004), "readout": (1, 0.008)}  # controls, and the floor


def _layout():
    """The gates, and the circuit's text with a hole for the error of each."""
    flat = CIRCUIT.flattened()
    pairs = sorted({tuple(t.value for t in g) for op in flat if op.name == "CX" for g in op.target_groups()})
    qubits = sorted({qubit for pair in pairs for qubit in pair})
    measured = sorted({t.value for op in flat if op.name == "MR" for t in op.targets_copy()})
    gates = (
        [("drive", (q,)) for q in qubits] + [("cz", p) for p in pairs] + [("readout", (q,)) for q in measured]
    )
    lines = []
    for op in flat:
        if op.name == "MR":
            lines += [f"DEPOLARIZE1({{{gates.index(('drive', (q,)))}}}) {q}" for q in qubits]
            lines += [f"X_ERROR({{{gates.index(('readout', (q,)))}}}) {q}" for q in measured]
        lines.append(str(op))
        if op.name == "CX":
            for a, b in ([t.value for t in group] for group in op.target_groups()):
                lines.append(f"DEPOLARIZE2({{{gates.index(('cz', (a, b)))}}}) {a} {b}")
    return gates, "\n".join(lines)


GATES, TEXT = _layout()
GATE = np.repeat(np.arange(len(GATES)), [KINDS[kind][0] for kind, _ in GATES])  # of each control
LINE = np.flatnonzero([place[:2] == [2, 2] for place in CIRCUIT.get_detector_coordinates().values()])


class Chip:
    """An offset of one `useful` from its best value adds an error of 0.015 to a control's gate.

    Args:
        drift: how far the best values are from the first, in those units.
        step: `max_step`, in those units.
        ranges: the least and the most half range, in those units.
    """

    ideal, line = CIRCUIT, LINE  # the circuit, and the detectors of one readout

    def __init__(self, seed, drift=0.25, step=0.5, ranges=(1, 10)):
        self.rng = rng = np.random.default_rng(seed)
        self.useful, self.floors = (
            10 ** rng.uniform(-3, 6, len(GATE)),
            np.array([KINDS[k][1] for k, _ in GATES]),
        )
        self.first = self.useful * rng.uniform(-100, 100, len(GATE))
        self.setpoint = self.first + drift * self.useful * self.direction()
        reach = self.useful * np.exp(rng.uniform(*np.log(ranges), len(GATE)))
        self.controls = [
            Control(f"{GATES[g][0]}{GATES[g][1]}.{i}", [GATES[g][1]], x, x - r, x + r, step and step * u)
            for i, (g, x, r, u) in enumerate(zip(GATE, self.first, reach, self.useful, strict=True))
        ]

    def direction(self):
        return self.rng.choice([-1, 1], len(GATE)) * self.rng.uniform(0.5, 1, len(GATE))

    def errors(self, values):
        x = np.array(list(values.values())) if isinstance(values, dict) else values
        return np.minimum(
            self.floors + np.bincount(GATE, 0.015 * ((x - self.setpoint) / self.useful) ** 2), 0.5
        )

    def circuit(self, values):
        return stim.Circuit(TEXT.format(*self.errors(values).tolist()))

    def run(self, values, shots):
        return self.circuit(values).compile_detector_sampler(seed=self.rng.integers(2**63)).sample(shots)

    def rate(self, values):
        """The exact mean rate, from Stim's error model."""
        gaps = np.ones(CIRCUIT.num_detectors)
        for error in self.circuit(values).detector_error_model():
            if error.type == "error":
                flipped = [t.val for t in error.targets_copy() if t.is_relative_detector_id()]
                gaps[flipped] *= 1 - 2 * error.args_copy()[0]
        return (1 - gaps.mean()) / 2

    def gap_closed(self, values):
        best = self.rate(self.setpoint)
        return 1 - (self.rate(values) - best) / (self.rate(self.first) - best)

    def loop(self, agent, **options):
        return Calibrator(CIRCUIT, self.controls, agent, seed=0, **options)

    def drive(self, loop, shots, spoil=None):
        """Run at least so many more shots. Return their mean rate, before `spoil` changes what is told."""
        events = count = 0
        while count < shots:
            for probe in loop.ask():
                measured = self.run(probe.values, probe.shots)
                events, count = events + measured.mean(axis=1).sum(), count + len(measured)
                loop.tell(probe, spoil(measured) if spoil else measured)
        return events / count

    def surveyed(self, agent):
        """A loop that has measured the controls' responses."""
        loop = self.loop(agent)
        while loop.scales is None:
            self.drive(loop, 1)
        return loop

    def coin_flips(self, events):
        events[:, LINE] = self.rng.random((len(events), len(LINE))) < 0.5
        return events

    def dropped(self, events):
        return events[self.rng.random(len(events)) > self.rng.uniform(0, 0.3)]


@pytest.fixture(scope="session")
def make_chip():
    return Chip
