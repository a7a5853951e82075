"""What the lab's loop gains and costs, how it treats thresholds and long jobs, and how it grows."""

import itertools
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from selfcal_gym.lab import Calibrator, SimulatedInstrument

from ...loading import registry
from ...tables import Score, Table
from .repetition_chip import JOB, gap_closed
from .steering import steer
from .threshold_chip import Owners, ThresholdChip

_AGENTS = ("model-based", "masked-spsa", "learned")
_SEED = 2000
_SEEDS = range(_SEED, _SEED + 20)
_JOBS = 150
_SHOTS = 3_000_000
_MOST_DROPPED = 0.3
_SECONDS_A_SHOT = 6 * 1.1e-6  # on a chip: six rounds


def study() -> Iterator[Table]:
    for table in (_instrument, _right_thresholds, _wrong_thresholds, _long_jobs, _growth):
        yield table()


def _instrument() -> Table:
    rows = []
    for agent in _AGENTS:
        gap, _, seconds = _run(agent, drifted=True)
        _, harm, _ = _run(agent, drifted=False)
        rows.append([agent, f"{gap:.0%}", f"{harm:.3f}", Score(seconds / (_SHOTS * _SECONDS_A_SHOT))])
    columns = ["agent", "gap closed", "harm without drift", "the loop's time, over that of the shots"]
    return Table(f"The simulated instrument after {_SHOTS:,} shots", columns, rows)


def _right_thresholds() -> Table:
    rows = []
    cases: list[tuple[bool, Owners]] = list(itertools.product((True, False), ("ancillas", "all")))
    for agent in _AGENTS:
        rises = []
        gaps = []
        for (reset, owners), seed in itertools.product(cases, _SEEDS[:3]):
            chip = ThresholdChip(seed, reset, owners, gates=True)
            best = _steered(chip, agent, seed)
            rises.append(
                [chip.logical_errors(best, state) / chip.logical_errors({}, state) for state in (0, 1)]
            )
            gaps.append(chip.gap_closed(best))
        worst = [f"{rise - 1:+.1%}" for rise in np.max(rises, axis=0)]
        rows.append([agent, *worst, f"{np.median(gaps):.0%} ({min(gaps):.0%})"])
    columns = ["agent", "logical 0, worst", "logical 1, worst", "the gates' gap closed, median (worst)"]
    return Table("Logical errors from thresholds that started right, in 12 runs", columns, rows)


def _wrong_thresholds() -> Table:
    rows = []
    kinds: tuple[Owners, ...] = "ancillas", "data"
    for owners, reset in itertools.product(kinds, (True, False)):
        cells = []
        for lean in (-40, 40):
            chips = {seed: ThresholdChip(seed, reset, owners, lean) for seed in _SEEDS[:3]}
            bests = [_steered(chip, "model-based", seed) for seed, chip in chips.items()]
            off = np.abs([list(best.values()) for best in bests])
            cells.append(f"{np.median(off):.0f} ({off.max():.0f})")
        rows.append([owners, "yes" if reset else "no", *cells])
    columns = ["thresholds of", "reset", "from -40 mV", "from +40 mV"]
    return Table("mV left of a threshold's error, median (worst) on 3 seeds", columns, rows)


def _steered(chip: ThresholdChip, agent: str, seed: int) -> dict[str, float]:
    loop = Calibrator(chip.circuit, chip.controls, registry.load_agent(agent), seed)
    return steer(loop, chip.run, _SHOTS, kind="measurements").best()


def _long_jobs() -> Table:
    rows = []
    for distance, controls_a_gate in ((3, 1), (3, 2), (5, 1)):
        cells = []
        for agent in _AGENTS:
            gaps = [gap_closed(agent, distance, controls_a_gate, seed, _JOBS) for seed in _SEEDS]
            cells.append(f"{np.median(gaps):.0%} ({min(gaps):.0%})")
        rows.append([f"d={distance}, {2 * (distance - 1) * controls_a_gate} controls", *cells])
    title = f"Gap closed in {_JOBS} jobs of {JOB:,} shots, median (worst) on {len(_SEEDS)} seeds"
    return Table(title, ["repetition code", *_AGENTS], rows)


def _growth() -> Table:
    """In the survey, which has the longest `tell` and the largest file."""
    costs = {}
    for distance in (5, 7, 11):
        instrument = SimulatedInstrument(_SEED, distance=distance, rounds=10)
        loop = Calibrator(instrument.circuit, instrument.controls, registry.load_agent("model-based"), _SEED)
        steer(loop, instrument.run, 15_000)
        *others, last = loop.ask()
        for probe in others:
            loop.tell(probe, instrument.run(probe.values, probe.shots))
        with tempfile.TemporaryDirectory() as folder:
            loop.save(path := Path(folder, "loop"))
            megabytes = path.stat().st_size / 1e6
        events = instrument.run(last.values, last.shots)
        start = time.process_time()
        loop.tell(last, events)
        costs[len(instrument.controls)] = time.process_time() - start, megabytes
    fewest = min(costs)
    rows = [
        [
            f"{count:,}",
            Score(count / fewest),
            Score(seconds / costs[fewest][0]),
            f"{seconds:.2f}",
            f"{size:.0f}",
        ]
        for count, (seconds, size) in costs.items()
    ]
    columns = ["controls", "over the fewest", "the longest tell, over theirs", "in seconds", "file, MB"]
    return Table("Growth, on the simulated instrument with 10 rounds", columns, rows)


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
