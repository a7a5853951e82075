"""The time of a stream, against PyMatching alone."""

import time

from selfcal_gym.circuits.codes.error_models import error_model

from ...loading import registry
from ...streaming import stream
from ...tables import Table
from ..loops import SURFACE, circuit_device

_ROUGH = {"hardware": "superconducting", "base_error": 3e-3, "drift": "none"}
_ROUNDS = 6_000_000  # of each of the three qubits
_SHOT = 100  # rounds, of those that PyMatching decodes whole
_CHIP = 1.1  # µs a round


def streams() -> Table:
    """The baseline decodes as many rounds as the three qubits run, and neither samples nor steers."""
    rows = []
    for distance in (3, 5, 7):
        env = {**_ROUGH, "distance": distance}
        rounds = _ROUNDS // (distance - 2)
        ours = 1e6 * stream(SURFACE, "model-based", rounds, env=env).seconds / (3 * rounds)
        alone = 1e6 * _matching_seconds(env, rounds) / rounds
        rows.append([distance, f"{alone:.2f}", f"{ours:.2f}", f"{ours / alone:.1f}", f"{ours / _CHIP:.2f}"])
    columns = ["distance", "PyMatching alone, µs", "a stream, µs", "ratio", "over a chip's round"]
    return Table("A round of one qubit in a stream, with model-based on a rough device", columns, rows)


def _matching_seconds(env: dict[str, object], rounds: int) -> float:
    device = circuit_device(SURFACE, {**env, "rounds": _SHOT}, 0)
    circuit = device.circuit(device.setpoint)
    matching = registry.require("pymatching", "decode").Matching(error_model(circuit))
    events = circuit.compile_detector_sampler(seed=0).sample(rounds // _SHOT, bit_packed=True)
    matching.decode_batch(events[:1], bit_packed_shots=True)  # which builds its graph
    start = time.perf_counter()
    matching.decode_batch(events, bit_packed_shots=True)
    return time.perf_counter() - start
