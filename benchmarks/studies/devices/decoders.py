"""What a decoder gains from gate errors that are fitted to measured detectors and pairs."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim

from selfcal_gym.circuits.codes.error_models import error_model
from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.circuits.records.reader import read_record

from ...diagnosis import diagnose
from ...scoring import decoders
from ...scoring.priors import circuit_with, fit_gate_errors, fit_to_shots, nominal_errors
from ...suites.reader import load_suite
from ...tables import Table
from ..loops import on_each_seed
from ..public_data import VARIABLE, records_folder

RECORD = records_folder()

_SEEDS = range(3000, 3030)
_SHOTS = {3: 30_000, 5: 25_000, 7: 10_000}  # for each seed, by distance
_PRIORS = ("nominal", "rates alone", "fitted", "true")
_HALVES = slice(0, None, 2), slice(1, None, 2)
_DECODERS = ("matching", "pymatching-correlated")


def study() -> Iterator[Table]:
    yield simulated()
    for folder in (RECORD, RECORD / "d5"):
        if (folder / "circuit_noisy.stim").is_file():
            yield recorded(folder)
        else:
            print(f"There is no public record in {folder}, so no table; set {VARIABLE}.", file=sys.stderr)


def simulated() -> Table:
    """The step tasks of the suite `hardware`, at their end. Priors are fitted on shots of their own."""
    from scipy.stats import t

    rows = []
    for task in load_suite("hardware").only("surface d=? step*").tasks:
        if (distance := task.spec.args["distance"]) not in _SHOTS:
            continue
        for name in ("fixed", "oracle"):
            wrong = []
            for seed, device in on_each_seed(task.spec.env, task.spec.args, _SEEDS):
                device.clock = task.spec.budget
                control = device.setpoint * (name == "oracle")
                wrong.append(_failures(device, control, _SHOTS[distance], seed).mean(axis=1))
            rates = np.transpose(wrong)  # (priors, seeds)
            # Each seed is a device of its own, so the interval is over seeds.
            gains = [_gain(rates[0], other, t.ppf(0.975, len(_SEEDS) - 1)) for other in rates[1:]]
            rows.append([distance, name, f"{rates[0].mean():.2e}", *gains])
    columns = ["d", "control", _PRIORS[0], *(f"gain of {name}" for name in _PRIORS[1:])]
    return Table(f"Logical errors per shot on {len(_SEEDS)} rough devices, by the priors", columns, rows)


def recorded(folder: Path) -> Table:
    """The even shots are decoded with priors fitted to the odd ones, and the other way round."""
    published = stim.Circuit.from_file(folder / "circuit_noisy.stim")
    events = read_record(folder / "detection_events.b8", published.num_detectors)
    flips = read_record(next(folder.glob("obs_flips_actual.*")), published.num_observables)
    rows = []
    for name, nominal in (("the record's own", published), ("uniform", _uniform(published))):
        fits = [fit for half in _HALVES if (fit := diagnose(nominal, events[half]).fit)]
        priors = [
            [error_model(nominal)] * 2,
            [error_model(fit.circuit()) for fit in fits],
            [fit.error_model() for fit in fits],
        ]
        for decoder in _DECODERS:
            before, *after = (_crossed(decoder, models, events, flips) for models in priors)
            counts = (int(wrong.sum()) for wrong in (before, *after))
            rows.append([name, decoder, *counts, *(_gain(before, wrong, 1.96) for wrong in after)])
    columns = [
        "nominal noise",
        "decoder",
        "nominal",
        "fitted parts",
        "--dem",
        "gain of parts",
        "gain of --dem",
    ]
    title = (
        f"Logical errors in a public record of {len(events):,} shots and {published.num_detectors} detectors"
    )
    return Table(title, columns, rows)


def _crossed(
    decoder: str, models: list[stim.DetectorErrorModel], events: np.ndarray, flips: np.ndarray
) -> np.ndarray:
    """Whether each shot is decoded wrongly, with the model that was fitted to the other half."""
    crossed = zip(reversed(models), _HALVES, strict=True)
    return np.concatenate([_missed(decoder, model, events[half], flips[half]) for model, half in crossed])


def _missed(
    decoder: str, model: stim.DetectorErrorModel, events: np.ndarray, flips: np.ndarray
) -> np.ndarray:
    return (decoders.from_model(decoder, model)(events) != flips).any(axis=1).astype(float)


def _failures(device: CircuitDevice, control: np.ndarray, shots: int, seed: int) -> np.ndarray:
    """Whether matching fails on each of the same shots with each of `_PRIORS`: (priors, shots)."""
    model = device.simulator.model
    base_error = device.gates.base_error
    true = device.circuit(control)
    sampler = true.compile_detector_sampler(seed=seed)
    seen = sampler.sample(shots)
    fits = (
        fit_gate_errors(model, seen.mean(axis=0), shots, base_error),
        fit_to_shots(model, [seen], base_error),
    )
    priors = [circuit_with(model, errors) for errors in (nominal_errors(model, base_error), *fits)]
    events, flips = sampler.sample(shots, separate_observables=True)
    return np.array([_missed("matching", error_model(each), events, flips) for each in (*priors, true)])


def _gain(before: np.ndarray, after: np.ndarray, quantile: float) -> str:
    """The share of errors that is saved, and its interval from paired values by the delta method."""
    ratio = after.mean() / before.mean()
    margin = quantile * (after - ratio * before).std(ddof=1) / np.sqrt(len(before)) / before.mean()
    return f"{1 - ratio:z.1%} ({1 - ratio - margin:z.1%} to {1 - ratio + margin:z.1%})"


def _uniform(circuit: stim.Circuit) -> stim.Circuit:
    """What is known before any calibration: each kind of depolarizing channel at its mean."""
    items = list(circuit.flattened())
    result = stim.Circuit()
    means = {
        name: np.mean([i.gate_args_copy()[0] for i in items if i.name == name for _ in i.targets_copy()])
        for name in ("DEPOLARIZE1", "DEPOLARIZE2")
    }
    for item in items:
        result.append(item.name, item.targets_copy(), means.get(item.name, item.gate_args_copy()))
    return result
