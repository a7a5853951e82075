"""The lab's loop on the simulated instrument: what it gains and costs, and how long its own work takes."""

import time
import warnings
from collections.abc import Iterator

import numpy as np

from selfcal_gym.lab import Calibrator, SimulatedInstrument

from ...loading import registry
from ...report.tables import Score, Table

_AGENTS = ("model-based", "masked-spsa", "learned")
_SEED = 2000
_SHOTS = 3_000_000
_MOST_DROPPED = 0.3
_SECONDS_A_SHOT = 6 * 1.1e-6  # on a chip: six rounds


def study() -> Iterator[Table]:
    rows = []
    for agent in _AGENTS:
        gap, _, seconds = _run(agent, drifted=True)
        _, harm, _ = _run(agent, drifted=False)
        rows.append([agent, f"{gap:.0%}", f"{harm - 1:+.1%}", Score(seconds / (_SHOTS * _SECONDS_A_SHOT))])
    columns = ["agent", "gap closed", "harm without drift", "the loop's time, over that of the shots"]
    yield Table(f"After {_SHOTS:,} shots", columns, rows)


def _run(agent: str, drifted: bool) -> tuple[float, float, float]:
    """The share of the gap that is closed, the mean rate over the first, and the loop's own seconds.

    A drifted chip also drops shots, and one of its readouts gives coin flips from half way.
    """
    instrument = SimulatedInstrument(_SEED, drift="step" if drifted else "none")
    rng = np.random.default_rng(0)
    loop = Calibrator(instrument.circuit, instrument.controls, registry.load_agent(agent), _SEED)
    line = [place[:2] == [2, 2] for place in instrument.circuit.get_detector_coordinates().values()]
    first = instrument.true_rate()
    total = 0.0
    seconds = 0.0
    device = instrument.device
    with warnings.catch_warnings(action="ignore"):
        while device.clock < _SHOTS:
            start = time.process_time()
            for probe in loop.ask():
                seconds += time.process_time() - start
                events = instrument.run(probe.values, probe.shots)
                total += events.mean() * probe.shots
                if drifted and device.clock > _SHOTS / 2:
                    events[:, line] = rng.random((len(events), sum(line))) < 0.5
                events = events[rng.random(len(events)) >= drifted * rng.uniform(0, _MOST_DROPPED)]
                start = time.process_time()
                loop.tell(probe, events)
            seconds += time.process_time() - start
    gap = (first - instrument.true_rate(loop.best())) / (first - device.oracle_rate) if drifted else np.nan
    return gap, total / device.clock / first, seconds
