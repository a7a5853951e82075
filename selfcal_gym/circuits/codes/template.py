"""A Stim circuit as text, with a hole for each gate's error rate.

Text, because Stim parses a circuit far faster than Python can append to one.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import stim

_PARTS = re.compile(r"\w+(\[[^\]]*\])?(?:\([^)]*\))? ?(.*)", re.DOTALL)


class Line(NamedTuple):
    """One line of a circuit. A `gate` of 0 or more makes it that gate's depolarizing channel."""

    name: str
    args: tuple[float, ...] = ()
    targets: str = ""
    tag: str = ""
    gate: int = -1
    own_error: float = 0.0  # of the fixed channel that this gate's follows

    def __str__(self) -> str:
        args = f"({', '.join(map(repr, self.args))})" if self.args else ""
        return f"{self.name}{self.tag}{args} {self.targets}"


def slot(gate: int, qubits: Sequence[int | str], own_error: float = 0.0) -> Line:
    """The depolarizing channel of `gate`, on one or two qubits."""
    return Line(
        f"DEPOLARIZE{len(qubits)}", targets=" ".join(map(str, qubits)), gate=gate, own_error=own_error
    )


def lines_of(circuit: stim.Circuit) -> Iterator[Line]:
    """The lines of a circuit, with its arguments in full: `str(circuit)` keeps only six digits."""
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield Line("REPEAT", targets=f"{item.repeat_count} {{")
            yield from lines_of(item.body_copy())
            yield Line("}")
        else:
            parts = _PARTS.fullmatch(str(item))
            assert parts is not None
            yield Line(item.name, tuple(item.gate_args_copy()), parts[2], parts[1] or "")


def sites(line: Line) -> list[list[str]]:
    """The qubits, or pairs of qubits, that a channel such as DEPOLARIZE2 or PAULI_CHANNEL_1 acts on."""
    arity, qubits = 2 if line.name.endswith("2") else 1, line.targets.split()
    return [qubits[start : start + arity] for start in range(0, len(qubits), arity)]


class Template:
    """A circuit whose gates' error rates are still open.

    Attributes:
        mixing: (gates,), 4/3 or 16/15: the inverse of the error rate that mixes the gate's qubits fully.
        own_errors: (gates,), the mean error rate of the fixed channel that each gate's follows, or 0.
    """

    def __init__(self, lines: Iterable[Line]) -> None:
        self.lines = tuple(lines)
        names = {line.gate: line.name for line in self.lines if line.gate >= 0}
        self.mixing = np.array([4 / 3 if names[g] == "DEPOLARIZE1" else 16 / 15 for g in range(len(names))])
        self.own_errors = _own_errors(self.lines)
        self._text = "\n".join(
            f"{line.name}({{{line.gate}}}) {line.targets}"
            if line.gate >= 0
            else str(line).replace("{", "{{").replace("}", "}}")
            for line in self.lines
        )

    def fill(self, errors: np.ndarray) -> stim.Circuit:
        """The circuit with these error rates, (gates,)."""
        return stim.Circuit(self._text.format(*map(repr, errors.tolist())))

    def bare(self) -> stim.Circuit:
        """The circuit with its fixed noise alone."""
        return self.fill(np.zeros(len(self.mixing)))


def _own_errors(lines: Iterable[Line]) -> np.ndarray:
    repeats, slots = [1], []
    for line in lines:
        if line.name == "REPEAT":
            repeats.append(repeats[-1] * int(line.targets.split()[0]))
        elif line.name == "}":
            repeats.pop()
        elif line.gate >= 0:
            slots.append((line.gate, repeats[-1], line.own_error))
    gates, counts, errors = np.reshape(slots, (-1, 3)).T
    return np.bincount(gates.astype(int), counts * errors) / np.bincount(gates.astype(int), counts)
