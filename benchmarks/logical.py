"""Logical error rates, by decoding real Stim shots. It needs the extra `decode`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import stim
from scipy import sparse
from scipy.stats import binomtest

from selfcal_gym import validation

from . import registry
from .runner import Result

DECODERS = ("matching", "bposd")

Decoder = Callable[[np.ndarray], np.ndarray]


class LogicalRate(NamedTuple):
    """The share of shots in which any logical observable was decoded wrongly, with its exact 95% interval."""

    rate: float
    low: float
    high: float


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
    device: Any = result.device
    shots = validation.integer("logical shots", shots)
    nominal = device.circuit(device.setpoint)
    if not nominal.num_observables:
        raise ValueError("the circuit has no logical observable; add OBSERVABLE_INCLUDE")
    decode = (_matching if validation.choice("decoder", decoder, DECODERS) == "matching" else _bposd)(nominal)
    controls = {"fixed": 0 * result.control, "calibrated": result.control, "oracle": device.setpoint}
    return {
        name: _estimate(device.circuit(control), decode, shots, seed) for name, control in controls.items()
    }


def _estimate(circuit: stim.Circuit, decode: Decoder, shots: int, seed: int) -> LogicalRate:
    sampler, chunk, errors = (
        circuit.compile_detector_sampler(seed=seed),
        max(1, 2**24 // circuit.num_detectors),
        0,
    )
    for done in range(0, shots, chunk):
        events, flips = sampler.sample(min(chunk, shots - done), separate_observables=True)
        errors += int((decode(events) != flips).any(axis=1).sum())
    return LogicalRate(errors / shots, *map(float, binomtest(errors, shots).proportion_ci()))


def _matching(circuit: stim.Circuit) -> Decoder:
    model = circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    return registry.require("pymatching", "decode").Matching.from_detector_error_model(model).decode_batch


def _bposd(circuit: stim.Circuit) -> Decoder:
    errors = [
        e
        for e in circuit.detector_error_model(approximate_disjoint_errors=True).flattened()
        if e.type == "error"
    ]
    rows = circuit.num_detectors
    entries = [
        (target.val + (0 if target.is_relative_detector_id() else rows), column)
        for column, error in enumerate(errors)
        for target in error.targets_copy()
    ]
    shape = (rows + circuit.num_observables, len(errors))
    effects = sparse.csr_matrix((np.ones(len(entries), np.uint8), tuple(np.transpose(entries))), shape)
    decoder = registry.require("ldpc", "decode").BpOsdDecoder(
        effects[:rows],
        error_channel=[error.args_copy()[0] for error in errors],
        max_iter=30,
        bp_method="minimum_sum",
        ms_scaling_factor=0.8,
        schedule="serial",
        osd_method="osd_0",
    )
    observables = effects[rows:]
    return lambda events: np.array([observables @ decoder.decode(row) % 2 for row in events.astype(np.uint8)])
