"""The rotated surface code: Stim's memory circuit, with each depolarizing slot of a round as a gate."""

from collections.abc import Iterator

import stim

from .endless import SOURCE_ROUNDS, Endless
from .template import Line, Template, lines_of, sites, slot


def num_gates(distance: int) -> int:
    """Data idles, two Hadamards for each X check, and CNOTs."""
    x_checks = (distance**2 - 1) // 2 if distance % 2 else distance**2 // 2
    return distance**2 + 2 * x_checks + 4 * distance * (distance - 1)


def num_detectors(distance: int, rounds: int, basis: str) -> int:
    # At even distance there is one more X check than Z checks.
    return (distance**2 - 1) * rounds + (0 if distance % 2 else 1 if basis == "x" else -1)


def surface_template(distance: int, rounds: int, basis: str, base_error: float) -> Template:
    circuit = stim.Circuit.generated(
        f"surface_code:rotated_memory_{basis}",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=0.5,  # only marks the slots
        before_round_data_depolarization=0.5,
        before_measure_flip_probability=base_error,
        after_reset_flip_probability=base_error,
    )
    return Template(_with_slots(circuit, num_gates(distance)))


def endless_template(distance: int, rounds: int, basis: str, base_error: float) -> Template:
    return Endless(surface_template(distance, SOURCE_ROUNDS, basis, base_error), rounds)


def _with_slots(circuit: stim.Circuit, gates: int) -> Iterator[Line]:
    seen = 0
    for line in lines_of(circuit):
        if line.name.startswith("DEPOLARIZE"):
            for qubits in sites(line):
                yield slot(seen % gates, qubits)
                seen += 1
        else:
            yield line
