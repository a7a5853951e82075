"""The steps of a diagnosis, from a circuit and its records to the findings."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from selfcal_gym.circuits.codes.user_circuit import circuit_of, user_template
from selfcal_gym.circuits.rates.model import RateModel

from .changes import changes_within
from .comparison import compared
from .faults import imitation
from .findings import Diagnosis
from .in_time.variance import Stretch
from .parts.chip import Chip
from .parts.chip_fit import ChipFit
from .record import Record, Source

_POINTS, _SHORTEST = 400, 100  # windows of the rate over time, and their shots


def diagnose(
    circuit: Any,
    events: Any,
    format: str | None = None,
    noise: float = 0.0,
    *,
    measurements: bool = False,
    sweep: Any = None,
    as_is: bool = False,
    baseline: Any = None,
    baseline_sweep: Any = None,
    observables: Any = None,
) -> Diagnosis:
    """Find the parts of a chip that are at fault or have changed, and its record's bursts and wander.

    Args:
        circuit: a `stim.Circuit` or its path, with or without the noise that the chip should have.
        events: the record: a path, or an array of shape (shots, detectors) or bit-packed.
        format: of the file, such as `"b8"` or `"csv"`; by default its suffix.
        noise: adds uniform noise of this size to each operation, for the predicted rates. The suspects do not
            depend on it.
        measurements: whether the record holds raw measurements, (shots, measurements).
        sweep: each shot's sweep bits, as a path or an array. With events they only tell when the prepared
            state changes.
        as_is: `True` takes the shots as they are read. Otherwise a record that does not fit the circuit is
            repaired if one usual mistake explains that, and else refused with a `ValueError`.
        baseline: an earlier record of the same circuit, kind and format. The suspects are then the parts that
            have got worse since.
        baseline_sweep: its sweep bits.
        observables: each shot's flips of the observables, as a path or an array, if the record lacks them.

    Returns:
        The findings. Each of their `doubts` is also given as a warning.

    >>> import stim
    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=5, rounds=5, after_clifford_depolarization=0.01
    ... )
    >>> chip = stim.Circuit(str(circuit.flattened()).replace("MR ", "X_ERROR(0.1) 3\\nMR "))
    >>> found = diagnose(circuit, chip.compile_detector_sampler(seed=0).sample(50_000))
    >>> found.gates[0].qubits
    [[3]]
    """
    if baseline is None and baseline_sweep is not None:
        raise ValueError("the baseline's sweep bits were given, but no baseline")
    circuit = circuit_of(circuit)
    model = RateModel(user_template(circuit, 1, noise))
    chip = Chip(circuit)
    source = Source(events, format, measurements, sweep, as_is, observables)
    record = Record(circuit, model, source)
    earlier = None
    if baseline is not None:
        earlier = _baseline(
            chip, model, source._replace(shots=baseline, sweep=baseline_sweep, observables=None)
        )

    fit = ChipFit(chip, record)
    comparison = compared(fit, ChipFit(chip, earlier)) if earlier else None
    own_rates = model.own_rates()
    predicted = own_rates if own_rates.any() else fit.usual_rates
    windows = np.clip(record.shots // _SHORTEST, 1, _POINTS) if record.is_ordered else 1
    edges = np.linspace(0, record.shots, windows + 1).astype(int)
    trace = np.diff([record.recording.counts([edge]).mean() for edge in edges]) / np.diff(edges)

    all_rounds = _members(chip.place_of)
    inner_rounds = _members(chip.place_of, inner=True)
    variances, quiet_variances, wander = {}, {}, {}
    if record.is_ordered:
        quiet_variances = record.quiet.variances(all_rounds)
        variances = Stretch(record.recording).variances(all_rounds) if record.bursts else quiet_variances
        wander = record.quiet.variances(inner_rounds, record.states)
    moving = wander[max(wander)].excess if wander else 0.0
    hardware, added_noise = imitation(circuit, noise, record, inner_rounds, moving)

    state_changes = record.states.starts[1:].tolist()
    return Diagnosis(
        shots=record.shots,
        rates=record.rates,
        predicted=np.where(record.flipped, 1 - predicted, predicted),
        places=chip.places,
        place_of=chip.place_of,
        edges=edges,
        trace=trace,
        bursts=record.bursts,
        variances=variances,
        quiet_variances=quiet_variances,
        gates=comparison.worse if comparison else fit.suspects,
        hardware=hardware,
        fit=fit,
        doubts=record.doubts + (earlier.doubts if earlier else []),
        state_changes=state_changes,
        state_unknown=sweep is None and circuit.num_sweep_bits > 0 and not state_changes,
        wander_variances=wander,
        comparison=comparison,
        changes=changes_within(fit),
        noise=added_noise,
    )


def _baseline(chip: Chip, model: RateModel, source: Source) -> Record:
    """Its errors and warnings say that they are the baseline's."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            record = Record(chip.circuit, model, source)
    except ValueError as error:
        cause = str(error).replace(
            "--sweep FILE (sweep= in an env)", "--baseline-sweep FILE (baseline_sweep=)"
        )
        raise ValueError(f"in the baseline, {cause}") from None
    record.doubts = [f"in the baseline, {doubt}" for doubt in record.doubts]
    for doubt in record.doubts:
        warnings.warn(doubt, stacklevel=3)
    return record


def _members(place_of: np.ndarray, inner: bool = False) -> sparse.csr_array:
    """(detectors, stabilizers). `inner` drops each one's first and last detector, if any others are left.

    Those see the state being prepared and read out, and so depend on that state most.
    """
    detectors = np.arange(len(place_of))
    if inner:
        first, last = (np.unique(order, return_index=True)[1] for order in (place_of, place_of[::-1]))
        left = np.setdiff1d(detectors, np.append(first, len(place_of) - 1 - last))
        detectors = left if len(left) else detectors
    places = np.unique(place_of[detectors], return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(detectors)), (detectors, places)), (len(place_of), places.max() + 1))
