"""Raw measurements from the results of Qiskit and Cirq, in the order in which the circuit measures.

That is Stim's order, if the Stim circuit measures in the same order. Neither library is needed until one of
its results is given.
"""

import collections
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

MAX_BITS = 2**33  # of a table of counts, once it is expanded


def from_qiskit(result: Any, circuit: Any) -> np.ndarray:
    """The shots of one Qiskit circuit, for `measurements=` of `Calibrator.tell`, or for `diagnose`.

    Args:
        result: a sampler's result, or one item of it; a backend's, with memory or counts; or what that gives
            for `get_memory` or `get_counts`. Shots from counts have no order in time.
        circuit: the `QuantumCircuit` as you wrote it. Transpiling may change the order of its measurements.

    Returns:
        Booleans, (shots, measurements).
    """
    if not hasattr(circuit, "clbits"):
        raise ValueError(f"circuit must be Qiskit's QuantumCircuit, got {type(circuit).__name__}")
    order = list(_measured_bits(circuit, range(circuit.num_clbits)))
    if not order:
        raise ValueError("the circuit measures nothing")
    bit, times = collections.Counter(order).most_common(1)[0]
    if times > 1:
        raise ValueError(
            f"the circuit measures {times} times into its classical bit {bit}, and a result keeps only the "
            "last; give each measurement a bit of its own"
        )

    if hasattr(result, "get_counts") and hasattr(result, "results"):
        result = _memory_or_counts(result, circuit)
    if isinstance(result, Mapping | list | tuple):
        return _from_text(result, circuit.num_clbits)[:, order]
    return _from_sampler(result, circuit, order)


def from_cirq(result: Any, circuit: Any) -> np.ndarray:
    """The shots of one Cirq circuit, for `measurements=` of `Calibrator.tell`, or for `diagnose`.

    Args:
        result: a `cirq.Result`, as from a sampler's `run`.
        circuit: the `cirq.Circuit` that was run. Its order is that of `all_operations`, moment by moment,
            and within one measurement that of its qubits. A key may repeat.

    Returns:
        Booleans, (shots, measurements).
    """
    if not hasattr(circuit, "all_operations"):
        raise ValueError(f"circuit must be Cirq's Circuit, got {type(circuit).__name__}")
    if not hasattr(result, "records"):
        raise ValueError(f"result must be one cirq.Result, got {type(result).__name__}")
    import cirq

    unrolled = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
    keys = [
        cirq.measurement_key_name(each) for each in unrolled.all_operations() if cirq.is_measurement(each)
    ]
    if not keys:
        raise ValueError("the circuit measures nothing")
    for key, times in collections.Counter(keys).items():
        found = result.records[key].shape[1] if key in result.records else 0
        if found != times:
            raise ValueError(
                f"the circuit has {times} measurements with the key {key!r}, but the result {found}"
            )

    instances = {key: iter(records.swapaxes(0, 1)) for key, records in result.records.items()}
    outcomes = np.hstack([next(instances[key]) for key in keys])
    if (outcomes > 1).any():
        raise ValueError(f"the result has the level {outcomes.max()}; map each leaked outcome to 0 or 1")
    return outcomes.astype(bool)


def _measured_bits(circuit: Any, numbers: Sequence[int]) -> Iterator[int]:
    """The classical bit of each measurement. `numbers` are those of this circuit's bits in the whole one."""
    for instruction in circuit.data:
        operation = instruction.operation
        bits = [numbers[circuit.find_bit(bit).index] for bit in instruction.clbits]
        if operation.name.startswith("measure"):  # such as IBM's measure_2, in the middle of a circuit
            yield from bits
        elif blocks := getattr(operation, "blocks", ()):
            inside = [bit for block in blocks for bit in _measured_bits(block, bits)]
            if inside and operation.name != "box":
                raise ValueError(f"the circuit measures inside {operation.name!r}; write those rounds out")
            yield from inside
        elif bits and operation.definition is not None:
            yield from _measured_bits(operation.definition, bits)


def _memory_or_counts(result: Any, circuit: Any) -> Any:
    named = [number for number, each in enumerate(result.results) if each.header["name"] == circuit.name]
    if len(result.results) > 1 and len(named) != 1:
        raise ValueError(
            f"the result has {len(result.results)} experiments, and {len(named)} are named {circuit.name!r}; "
            "pass result.get_memory(i) or result.get_counts(i)"
        )
    number = named[0] if named else 0
    return result.get_memory(number) if "memory" in result.data(number) else result.get_counts(number)


def _from_text(shots: Mapping[str, int] | Sequence[str], width: int) -> np.ndarray:
    """(shots, classical bits), from Qiskit's strings, which have the last bit first."""
    rows = [row.replace(" ", "") if isinstance(row, str) else repr(row) for row in shots]
    if wrong := [row for row in rows if len(row) != width or row.strip("01")]:
        raise ValueError(
            f"each shot must be text of the circuit's {width} classical bits, got {wrong[0]:.80}"
        )
    bits = np.frombuffer("".join(rows).encode(), np.uint8).reshape(-1, width)[:, ::-1] == ord("1")
    if not isinstance(shots, Mapping):
        return bits
    counts = np.array(list(shots.values()), float)
    if (counts != counts.round()).any() or (counts < 0).any() or counts.sum() * width > MAX_BITS:
        raise ValueError(f"counts must be whole numbers of shots, with {MAX_BITS:,} bits in all at most")
    return bits.repeat(counts.astype(int), axis=0)


def _from_sampler(result: Any, circuit: Any, order: list[int]) -> np.ndarray:
    if not hasattr(result, "data"):
        if not hasattr(result, "__len__"):
            raise ValueError(f"result must be a sampler's or a backend's, got {type(result).__name__}")
        if len(result) != 1:
            raise ValueError(f"the result has {len(result)} items; pass that of this circuit, as result[i]")
        return _from_sampler(result[0], circuit, order)

    columns: dict[int, np.ndarray] = {}
    for register in circuit.cregs:
        array = dict(result.data.items()).get(register.name)
        if array is None or array.num_bits != register.size:
            raise ValueError(f"the result has no register {register.name!r} of {register.size} bits")
        if array.shape not in ((), (1,)):
            raise ValueError(
                f"the result has {array.size} sets of parameters; run each as an item of its own"
            )
        packed = array.array.reshape(array.num_shots, -1)[:, ::-1]  # its last byte has the first bits
        bits = np.unpackbits(packed, axis=1, count=register.size, bitorder="little")
        columns |= {circuit.find_bit(bit).index: column for bit, column in zip(register, bits.T, strict=True)}
    if loose := set(order) - columns.keys():
        raise ValueError(f"the classical bit {min(loose)} is in no register, so a sampler does not keep it")
    return np.column_stack([columns[bit] for bit in order]).astype(bool)
