"""Uniform circuit noise, for a circuit that has no gates to control."""

from collections.abc import Iterator

import stim

_Group = list[stim.GateTarget]  # the targets of one gate, measurement or reset


def with_noise(circuit: stim.Circuit, p: float) -> stim.Circuit:
    """The circuit with noise of size `p` on each operation, on top of its own. Idle qubits get none.

    >>> print(with_noise(stim.Circuit("R 0 1\\nCX 0 1\\nM 1"), 0.01))
    R 0 1
    X_ERROR(0.01) 0 1
    CX 0 1
    DEPOLARIZE2(0.01) 0 1
    DEPOLARIZE1(0.015) 1
    M 1
    """
    noisy = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            body = with_noise(item.body_copy(), p)
            noisy.append(stim.CircuitRepeatBlock(item.repeat_count, body, tag=item.tag))
            continue
        gate = stim.gate_data(item.name)
        if gate.is_unitary or gate.is_reset or _measures(gate):
            for layer in _layers(item):
                for instruction in _noisy(item, layer, p):
                    noisy.append(instruction)
        else:
            noisy.append(item)
    return noisy


def _measures(gate: stim.GateData) -> bool:
    return gate.produces_measurements and gate.name != "MPAD" and not gate.name.startswith("HERALDED")


def _qubits(group: _Group) -> list[int]:
    return list(dict.fromkeys(target.qubit_value for target in group if target.qubit_value is not None))


def _layers(item: stim.CircuitInstruction) -> Iterator[list[_Group]]:
    """Stim fuses `CX 0 1` and `CX 1 2` into one instruction, but noise belongs between them."""
    layer: list[_Group] = []
    busy: set[int] = set()
    for group in item.target_groups():
        if not busy.isdisjoint(_qubits(group)):
            yield layer
            layer = []
            busy = set()
        layer.append(group)
        busy.update(_qubits(group))
    yield layer


def _noisy(item: stim.CircuitInstruction, layer: list[_Group], p: float) -> Iterator[stim.CircuitInstruction]:
    gate = stim.gate_data(item.name)
    args = item.gate_args_copy()
    if _measures(gate) and gate.is_single_qubit_gate:
        # It flips the result with chance p, and unlike X_ERROR it makes the qubit a gate.
        yield from _depolarizing(layer, 1.5 * p)
    elif _measures(gate):
        yield from _depolarizing(layer, p)
        args = [p + (1 - 2 * p) * sum(args)]
    if gate.takes_pauli_targets:
        layer = [[part for t in group for part in (stim.target_combiner(), t)][1:] for group in layer]
    yield stim.CircuitInstruction(item.name, [t for group in layer for t in group], args, tag=item.tag)
    if gate.is_unitary:
        # Feedback and sweeps are Paulis, which are tracked in software.
        classical = [any(t.is_measurement_record_target or t.is_sweep_bit_target for t in g) for g in layer]
        yield from _depolarizing([g for g, skip in zip(layer, classical, strict=True) if not skip], p)
    elif gate.is_reset:
        flip = "Z_ERROR" if item.name.endswith("X") else "X_ERROR"
        yield stim.CircuitInstruction(flip, [qubit for group in layer for qubit in _qubits(group)], [p])


def _depolarizing(layer: list[_Group], p: float) -> Iterator[stim.CircuitInstruction]:
    """On each pair of qubits together, and on each qubit of any other group alone."""
    sites = list(map(_qubits, layer))
    for name, paired in (("DEPOLARIZE1", False), ("DEPOLARIZE2", True)):
        if targets := [qubit for qubits in sites if (len(qubits) == 2) == paired for qubit in qubits]:
            yield stim.CircuitInstruction(name, targets, [p])
