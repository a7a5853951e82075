"""Decoders by name: matching, BP+OSD, and those that sinter knows. They need the extra `decode`."""

from collections.abc import Callable, Sequence

import numpy as np
import stim
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from selfcal_gym import validation
from selfcal_gym.circuits.codes.error_models import split_errors, whole_errors
from selfcal_gym.circuits.records.stim_parser import pack, unpack

from ..loading import registry

DECODERS = ("matching", "bposd")

Decoder = Callable[[np.ndarray], np.ndarray]  # events (shots, detectors) to flips (shots, observables)

_UNLIKELY = 1e-9  # the least chance that a decoder gives to a gate's error, or to an error's absence
_DEPOLARIZING = ("DEPOLARIZE1", "DEPOLARIZE2")
_CHANNELS = (*_DEPOLARIZING, "PAULI_CHANNEL_1", "PAULI_CHANNEL_2")


def checked_name(name: str) -> str:
    """`name`, if it is one of ours or of sinter's."""
    if name in DECODERS:
        return name
    try:
        theirs = list(registry.require("sinter", "decode").BUILT_IN_DECODERS)
    except ImportError as error:
        raise ImportError(f"the decoder {name!r} is not {' or '.join(DECODERS)}, and {error}") from None
    return validation.choice("decoder", name, [*DECODERS, *theirs])


def best_for(circuit: stim.Circuit) -> str:
    """Matching if every error splits into parts that flip two detectors at most; otherwise BP+OSD."""
    return "bposd" if split_errors(_rewritten(circuit, _uncertain)) is None else "matching"


def build(name: str, circuit: stim.Circuit) -> Decoder:
    """The decoder `name`, weighted by the noise of `circuit`."""
    circuit = _rewritten(circuit, _uncertain)
    if checked_name(name) == "bposd":
        return _bposd(circuit)
    model = split_errors(circuit)
    # Given such errors, these would drop them without a word.
    if model is None and ("matching" in name or name == "fusion_blossom"):
        raise ValueError(
            f"{name} cannot decode this circuit: some errors do not split into parts that flip two detectors "
            "at most; use bposd"
        )
    return from_model(name, whole_errors(circuit) if model is None else model)


def from_model(name: str, model: stim.DetectorErrorModel) -> Decoder:
    """Matching or a decoder of sinter's, weighted by an error model."""
    if name == "matching":
        return registry.require("pymatching", "decode").Matching.from_detector_error_model(model).decode_batch
    return _from_sinter(name, model)


def _from_sinter(name: str, model: stim.DetectorErrorModel) -> Decoder:
    compiled = registry.require("sinter", "decode").BUILT_IN_DECODERS[name].compile_decoder_for_dem(dem=model)

    def decode(events: np.ndarray) -> np.ndarray:
        flips = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(events))
        return unpack(flips, model.num_observables)

    return decode


def _bposd(circuit: stim.Circuit) -> Decoder:
    ldpc = registry.require("ldpc", "decode")
    detectors = _sector(circuit)
    effects, chances = _effects(circuit, detectors)
    decoder = ldpc.BpOsdDecoder(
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
    effects = _effects(_rewritten(circuit, _x_and_z), range(circuit.num_detectors))[0].astype(bool)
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
    for error in whole_errors(circuit).flattened():
        if error.type == "error":
            numbers = (t.val + (0 if t.is_relative_detector_id() else offset) for t in error.targets_copy())
            if flipped := tuple(rows[number] for number in numbers if number in rows):
                p = error.args_copy()[0]
                q = chances.get(flipped, 0)
                chances[flipped] = p + q - 2 * p * q
    entries = np.transpose([(row, column) for column, flipped in enumerate(chances) for row in flipped])
    ones = np.ones(entries.shape[1], np.uint8)
    shape = (len(rows), len(chances))
    return sparse.csr_matrix((ones, tuple(entries)), shape), list(chances.values())


def _rewritten(
    circuit: stim.Circuit, change: Callable[[stim.CircuitInstruction], list[stim.CircuitInstruction]]
) -> stim.Circuit:
    result = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            result += _rewritten(item.body_copy(), change) * item.repeat_count
        else:
            for instruction in change(item):
                result.append(instruction)
    return result


def _uncertain(item: stim.CircuitInstruction) -> list[stim.CircuitInstruction]:
    """A gate that is perfect at its setpoint fails elsewhere, and a decoder must be able to explain that."""
    chances = item.gate_args_copy()
    if item.name in _DEPOLARIZING and chances[0] < _UNLIKELY:
        chances = [_UNLIKELY]
    elif stim.gate_data(item.name).is_noisy_gate and 1 in chances:  # its weight would be infinite
        chances = [chance * (1 - _UNLIKELY) for chance in chances]
    else:
        return [item]
    return [stim.CircuitInstruction(item.name, item.targets_copy(), chances)]


def _x_and_z(item: stim.CircuitInstruction) -> list[stim.CircuitInstruction]:
    if item.name not in _CHANNELS:
        return [item]
    return [stim.CircuitInstruction(name, item.targets_copy(), [0.01]) for name in ("X_ERROR", "Z_ERROR")]
