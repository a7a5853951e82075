"""Logical error rates, by decoding real Stim shots. It needs the extra `decode`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import stim
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from selfcal_gym import validation

from .. import registry
from .runner import Result

DECODERS = ("matching", "bposd")

Decoder = Callable[[np.ndarray], np.ndarray]


class LogicalRate(NamedTuple):
    """The share of shots in which any logical observable was decoded wrongly, with its exact 95% interval."""

    rate: float
    low: float
    high: float

    @classmethod
    def of(cls, errors: int, shots: int) -> "LogicalRate":
        from scipy.stats import binomtest  # half a second that a worker's start need not pay

        return cls(errors / shots, *map(float, binomtest(errors, shots).proportion_ci()))


def default_decoder(env_id: str) -> str:
    """PyMatching for surface codes, BP+OSD for other circuits. Raises if it cannot be used."""
    if registry.env_name(env_id) == "Rydberg412-v0":
        raise ValueError(
            "Rydberg412-v0 has no logical error rate: its code detects errors but cannot correct them"
        )
    matching = registry.env_name(env_id) == "SurfaceCalib-v0"
    registry.require("pymatching" if matching else "ldpc", "decode")
    return "matching" if matching else "bposd"


def logical_rates(result: Result, shots: int, decoder: str, seed: int = 0) -> dict[str, LogicalRate]:
    """For the fixed, calibrated and oracle controls at the end of a run.

    All three are decoded with the error model of the calibrated device, the oracle's: a decoder does
    not know the drift.
    """
    controls = {"fixed": 0 * result.control, "calibrated": result.control, "oracle": result.device.setpoint}
    return decoded_rates(result.device, controls, shots, decoder, seed)


def decoded_rates(
    device: Any, controls: Mapping[str, np.ndarray], shots: int, decoder: str, seed: int
) -> dict[str, LogicalRate]:
    """For each of these controls on a circuit device, now, decoded with the oracle's error model."""
    shots = validation.integer("logical shots", shots)
    nominal = device.circuit(device.setpoint)
    if not nominal.num_observables:
        raise ValueError("the circuit has no logical observable; add OBSERVABLE_INCLUDE")
    decode = (_matching if validation.choice("decoder", decoder, DECODERS) == "matching" else _bposd)(nominal)
    return {
        name: _estimate(device.circuit(control), decode, shots, seed) for name, control in controls.items()
    }


def _estimate(circuit: stim.Circuit, decode: Decoder, shots: int, seed: int) -> LogicalRate:
    sampler = circuit.compile_detector_sampler(seed=seed)
    chunk, errors = max(1, 2**24 // circuit.num_detectors), 0
    for done in range(0, shots, chunk):
        events, flips = sampler.sample(min(chunk, shots - done), separate_observables=True)
        errors += int((decode(events) != flips).any(axis=1).sum())
    return LogicalRate.of(errors, shots)


def _matching(circuit: stim.Circuit) -> Decoder:
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    return registry.require("pymatching", "decode").Matching.from_detector_error_model(model).decode_batch


def _bposd(circuit: stim.Circuit) -> Decoder:
    detectors = _sector(circuit)
    effects, chances = _effects(circuit, detectors)
    decoder = registry.require("ldpc", "decode").BpOsdDecoder(
        effects[: len(detectors)],
        error_channel=chances,
        max_iter=30,
        bp_method="minimum_sum",
        ms_scaling_factor=0.8,
        schedule="serial",
        osd_method="osd_0",
    )
    observables = effects[len(detectors) :]
    return lambda events: np.array(
        [observables @ decoder.decode(row) % 2 for row in events[:, detectors].astype(np.uint8)]
    )


def _sector(circuit: stim.Circuit) -> list[int]:
    """The detectors that single X and Z errors link to an observable.

    A CSS code has two such sectors, and decoding one is far faster than decoding both.
    """
    channel = r"(?:DEPOLARIZE|PAULI_CHANNEL_)[12](?:\[[^\]]*\])?\([^)]*\)(.*)"
    split = stim.Circuit(re.sub(channel, r"X_ERROR(0.01)\1\nZ_ERROR(0.01)\1", str(circuit)))
    effects = _effects(split, range(circuit.num_detectors))[0].astype(bool)
    labels = connected_components(effects @ effects.T)[1]
    linked = np.isin(labels[: circuit.num_detectors], labels[circuit.num_detectors :])
    return np.flatnonzero(linked | ~linked.any()).tolist()


def _effects(circuit: stim.Circuit, detectors: Sequence[int]) -> tuple[sparse.csr_matrix, list[float]]:
    """What each error flips, (`detectors` and then all observables, errors), and its chance.

    Errors that act alike are merged.
    """
    offset = circuit.num_detectors  # observables are numbered after the detectors
    targets = [*detectors, *range(offset, offset + circuit.num_observables)]
    rows = {target: row for row, target in enumerate(targets)}
    chances: dict[tuple[int, ...], float] = {}
    for error in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        if error.type == "error":
            numbers = (t.val + (0 if t.is_relative_detector_id() else offset) for t in error.targets_copy())
            if flipped := tuple(rows[number] for number in numbers if number in rows):
                p, q = error.args_copy()[0], chances.get(flipped, 0)
                chances[flipped] = p + q - 2 * p * q
    entries = np.transpose([(row, column) for column, flipped in enumerate(chances) for row in flipped])
    matrix = sparse.csr_matrix(
        (np.ones(entries.shape[1], np.uint8), tuple(entries)), (len(rows), len(chances))
    )
    return matrix, list(chances.values())
