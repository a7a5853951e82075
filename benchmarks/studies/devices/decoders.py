"""What a decoder gains from gate errors that are fitted to measured detector rates."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import stim

from selfcal_gym.circuits.records.reader import read_record

from ...loading.registry import make_device
from ...report.tables import Table
from ...scoring import decoders
from ...scoring.priors import circuit_with, fit_gate_errors, nominal_errors
from ...suites.reader import load_suite

RECORD = Path("..", "shared", "hardware")

_SEEDS = range(3000, 3030)
_SHOTS = {3: 30_000, 5: 25_000, 7: 10_000}  # for each seed, by distance
_DECODERS = ("matching", "pymatching-correlated")


def study() -> Iterator[Table]:
    yield simulated()
    if (RECORD / "circuit_noisy.stim").is_file():
        yield recorded(RECORD)
    else:
        print(f"There is no public record in {RECORD}, so its table is left out.", file=sys.stderr)


def simulated() -> Table:
    """The step tasks of the suite `hardware`, at their end. Rates are fitted on shots of their own."""
    from scipy.stats import t

    rows = []
    for task in load_suite("hardware").only("surface d=? step*").tasks:
        if (distance := task.spec["args"]["distance"]) not in _SHOTS:
            continue
        device: Any = make_device(task.spec["env"], task.spec["args"])
        for name in ("fixed", "oracle"):
            wrong = []
            for seed in _SEEDS:
                device.reset(seed)
                device.clock = task.spec["budget"]
                control = device.setpoint * (name == "oracle")
                wrong.append(_failures(device, control, _SHOTS[distance], seed).mean(axis=1))
            rates = np.transpose(wrong)  # (nominal, fitted and true; seeds)
            # Each seed is a device of its own, so the interval is over seeds.
            gains = [_gain(rates[0], other, t.ppf(0.975, len(_SEEDS) - 1)) for other in rates[1:]]
            rows.append([distance, name, *(f"{rate:.2e}" for rate in rates.mean(axis=1)), *gains])
    columns = ["d", "control", "nominal", "fitted", "true", "gain of fitted", "gain of true"]
    return Table(f"Logical errors per shot on {len(_SEEDS)} rough devices, by the priors", columns, rows)


def recorded(folder: Path) -> Table:
    """Each half of the record is decoded with priors fitted to the other half's detector rates."""
    published = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    events = read_record(folder / "detection_events.b8", published.num_detectors)
    flips = read_record(folder / "obs_flips_actual.b8", published.num_observables)
    halves, rows = np.array_split(np.arange(len(events)), 2), []
    for name, nominal in (("the record's own", published), ("uniform", _uniform(published))):
        device: Any = make_device("StimCalib-v0", {"circuit": nominal})
        model = device.simulator.model
        fitted = [circuit_with(model, fit_gate_errors(model, events[h].mean(axis=0), len(h))) for h in halves]
        for decoder in _DECODERS:
            before = _wrong(decoder, nominal, events, flips)
            crossed = zip(fitted[::-1], halves, strict=True)
            after = np.concatenate([_wrong(decoder, priors, events[h], flips[h]) for priors, h in crossed])
            rows.append([name, decoder, int(before.sum()), int(after.sum()), _gain(before, after, 1.96)])
    columns = ["nominal noise", "decoder", "nominal", "fitted", "gain of fitted"]
    return Table(f"Logical errors in the {len(events):,} shots of a public record", columns, rows)


def _failures(device: Any, control: np.ndarray, shots: int, seed: int) -> np.ndarray:
    """Whether matching fails on each of the same shots with nominal, fitted and true priors: (3, shots)."""
    model, base_error, true = device.simulator.model, device.gates.base_error, device.circuit(control)
    sampler = true.compile_detector_sampler(seed=seed)
    fitted = fit_gate_errors(model, sampler.sample(shots).mean(axis=0), shots, base_error)
    priors = [circuit_with(model, errors) for errors in (nominal_errors(model, base_error), fitted)]
    events, flips = sampler.sample(shots, separate_observables=True)
    return np.array([_wrong("matching", circuit, events, flips) for circuit in (*priors, true)])


def _wrong(decoder: str, priors: stim.Circuit, events: np.ndarray, flips: np.ndarray) -> np.ndarray:
    return (decoders.build(decoder, priors)(events) != flips).any(axis=1).astype(float)


def _gain(before: np.ndarray, after: np.ndarray, quantile: float) -> str:
    """The share of errors that is saved, and its interval from paired values by the delta method."""
    ratio = after.mean() / before.mean()
    margin = quantile * (after - ratio * before).std(ddof=1) / np.sqrt(len(before)) / before.mean()
    return f"{1 - ratio:z.1%} ({1 - ratio - margin:z.1%} to {1 - ratio + margin:z.1%})"


def _uniform(circuit: stim.Circuit) -> stim.Circuit:
    """What is known before any calibration: each kind of depolarizing channel at its mean."""
    items, result = list(circuit.flattened()), stim.Circuit()
    means = {
        name: np.mean([i.gate_args_copy()[0] for i in items if i.name == name for _ in i.targets_copy()])
        for name in ("DEPOLARIZE1", "DEPOLARIZE2")
    }
    for item in items:
        result.append(item.name, item.targets_copy(), means.get(item.name, item.gate_args_copy()))
    return result
