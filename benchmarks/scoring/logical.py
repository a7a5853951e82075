"""Logical error rates, by decoding real Stim shots. It needs the extra `decode`."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np
import stim

from selfcal_gym import Device, validation
from selfcal_gym.circuits.codes.endless import Endless
from selfcal_gym.circuits.device import CircuitDevice

from ..loading import registry
from . import decoders
from .decoders import DECODERS, Decoder
from .priors import circuit_with, fit_to_shots
from .runner import Result

__all__ = ["DECODERS", "PRIORS", "Decoder", "LogicalRate"]
__all__ += ["checked_decoder", "decoded_rates", "default_decoder", "logical_rates"]

PRIORS = ("oracle", "fitted", "true")

_NO_CORRECTION = "this device has no logical error rate: that needs a Stim circuit that corrects errors"


class LogicalRate(NamedTuple):
    """The share of shots in which any logical observable was decoded wrongly, with its exact 95% interval.

    Attributes:
        rate: errors for each shot.
        low, high: the ends of the interval.
    """

    rate: float
    low: float
    high: float

    @classmethod
    def of(cls, errors: int, shots: int) -> "LogicalRate":
        """From counts.

        Args:
            errors, shots: how many were decoded wrongly, and in all.

        Returns:
            The rate with its interval.
        """
        from scipy.stats import binomtest  # half a second that a worker's start need not pay

        return cls(errors / shots, *map(float, binomtest(errors, shots).proportion_ci()))


def default_decoder(env_id: str) -> str:
    """A decoder that suits every circuit of an env. Raises if it cannot be used.

    `checked_decoder` looks at the circuit itself, and so finds matching for more of them.

    Args:
        env_id: such as `"BBCalib-v0"`.

    Returns:
        The decoder's name.
    """
    if registry.env_name(env_id) == "Rydberg412-v0":
        raise ValueError(_NO_CORRECTION)
    matching = registry.env_name(env_id) in ("SurfaceCalib-v0", "TransmonCalib-v0")
    registry.require("pymatching" if matching else "ldpc", "decode")
    return "matching" if matching else "bposd"


def checked_decoder(device: Device, decoder: str | None = None) -> str:
    """Choose a decoder for a device, and decode one shot, so that whatever would fail after a run fails now.

    Args:
        device: a circuit device.
        decoder: its name; by default matching where that applies, and otherwise BP+OSD.

    Returns:
        The decoder's name.
    """
    circuit = _oracle_circuit(_with_circuit(device))
    name = decoders.best_for(circuit) if decoder is None else decoder
    _errors(circuit, decoders.build(name, circuit), 1, 0)
    return name


def logical_rates(
    result: Result, shots: int, decoder: str | None = None, seed: int = 0, priors: str = "oracle"
) -> dict[str, LogicalRate]:
    """`decoded_rates` at the end of a run.

    Args:
        result: from `run`.
        shots, decoder, seed, priors: as in `decoded_rates`.

    Returns:
        The rates of the `"fixed"`, `"calibrated"` and `"oracle"` controls.
    """
    controls = {"fixed": 0 * result.control, "calibrated": result.control, "oracle": result.device.setpoint}
    return decoded_rates(result.device, controls, shots, decoder, seed, priors)


def decoded_rates(
    device: Device,
    controls: Mapping[str, np.ndarray],
    shots: int,
    decoder: str | None,
    seed: int,
    priors: str = "oracle",
) -> dict[str, LogicalRate]:
    """Sample and decode Stim shots of a circuit device, as it is now.

    Args:
        device: a circuit device.
        controls: by any names, each (controls,).
        shots: for each control.
        decoder: as in `checked_decoder`.
        seed: of the shots.
        priors: which errors the decoder expects: those of the `"oracle"`, since it does not know the drift;
            those `"fitted"` to the detectors and pairs of the shots that it decodes; or the control's
            `"true"` ones.

    Returns:
        The logical errors for each shot, by the same names.
    """
    shots = validation.integer("logical shots", shots)
    priors = validation.choice("priors", priors, PRIORS)
    device = _with_circuit(device)
    oracle = _oracle_circuit(device)
    name = decoders.best_for(oracle) if decoder is None else decoder
    shared = decoders.build(name, oracle) if priors == "oracle" else None
    rates = {}
    for label, control in controls.items():
        circuit = device.circuit(control)
        expected = _fitted(device, circuit, shots, seed) if priors == "fitted" else circuit
        decode = shared or decoders.build(name, expected)
        rates[label] = LogicalRate.of(_errors(circuit, decode, shots, seed), shots)
    return rates


def _with_circuit(device: Device) -> CircuitDevice:
    """A user's device passes too, if it has the method `circuit`."""
    if not hasattr(device, "circuit"):
        raise ValueError(_NO_CORRECTION)
    if isinstance(device, CircuitDevice) and isinstance(device.simulator.model.template, Endless):
        raise ValueError("an endless qubit is never read out; count its logical errors with `selfcal stream`")
    return cast(CircuitDevice, device)


def _oracle_circuit(device: CircuitDevice) -> stim.Circuit:
    """The circuit at the setpoint, if it has logical errors to count."""
    circuit = device.circuit(device.setpoint)
    if not circuit.num_observables:
        raise ValueError("the circuit has no logical observable; add OBSERVABLE_INCLUDE")
    flips = next(_shots(circuit.without_noise(), 64, 0))[1]
    if random := np.flatnonzero(flips.any(axis=0)).tolist():
        raise ValueError(
            f"observable {', '.join(map(str, random[:10]))} is random even without noise, so it has no "
            "logical error rate; check its OBSERVABLE_INCLUDE against the bases of resets and measurements"
        )
    return circuit


def _fitted(device: CircuitDevice, circuit: stim.Circuit, shots: int, seed: int) -> stim.Circuit:
    model = device.simulator.model
    chunks = (events for events, _ in _shots(circuit, shots, seed))
    return circuit_with(model, fit_to_shots(model, chunks, device.gates.base_error))


def _errors(circuit: stim.Circuit, decode: Decoder, shots: int, seed: int) -> int:
    chunks = _shots(circuit, shots, seed)
    return sum(int((decode(events) != flips).any(axis=1).sum()) for events, flips in chunks)


def _shots(circuit: stim.Circuit, shots: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Detection events and logical flips, in chunks."""
    sampler = circuit.compile_detector_sampler(seed=seed)
    chunk = max(1, 2**24 // circuit.num_detectors)
    for done in range(0, shots, chunk):
        yield sampler.sample(min(chunk, shots - done), separate_observables=True)
