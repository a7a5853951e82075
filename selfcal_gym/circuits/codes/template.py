"""A Stim circuit as text, with a hole for the chance of each error term.

An *error term* is one channel at one place in a round: a depolarizing `slot`, a lone `pauli` product, or a
`readout` flip. It is text because Stim parses a circuit far faster than Python can append to one.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import stim

_PARTS = re.compile(r"\w+(\[[^\]]*\])?(?:\([^)]*\))? ?(.*)", re.DOTALL)
_MIXING = {"DEPOLARIZE1": 4 / 3, "DEPOLARIZE2": 16 / 15}  # a lone Pauli or flip mixes at 2


class Line(NamedTuple):
    """One line of a circuit. A `gate` of 0 or more makes it a channel of the error term of that number."""

    name: str
    args: tuple[float, ...] = ()
    targets: str = ""
    tag: str = ""
    gate: int = -1
    own_error: float = 0.0  # of the fixed channel that this one follows
    owner: int = -1  # the term whose `own_error` this fixed channel is, where its qubits do not tell

    def __str__(self) -> str:
        args = f"({', '.join(map(repr, self.args))})" if self.args else ""
        return f"{self.name}{self.tag}{args} {self.targets}"


def slot(gate: int, qubits: Sequence[int | str], own_error: float = 0.0) -> Line:
    """Depolarizing noise on one or two qubits, as the term numbered `gate`."""
    return Line(f"DEPOLARIZE{len(qubits)}", (), " ".join(map(str, qubits)), "", gate, own_error)


def pauli(term: int, product: str) -> Line:
    """One Pauli product, such as `"Z3"` or `"X1 Y2"`."""
    return Line("E", targets=product, gate=term)


def readout(term: int, measurement: str, target: int | str) -> Line:
    """A measurement, such as `"MR"` of a qubit or `"MPP"` of `"X1*X2"`, whose result alone may flip."""
    return Line(measurement, targets=str(target), gate=term)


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
    arity = 2 if line.name.endswith("2") else 1
    qubits = line.targets.split()
    return [qubits[start : start + arity] for start in range(0, len(qubits), arity)]


class Template:
    """A circuit whose terms' chances are still open. Terms are numbered from 0, and may recur in time.

    Attributes:
        mixing: (terms,), 4/3, 16/15 or 2: the inverse of the chance at which a term mixes fully.
        own_errors: (terms,), the mean error rate of the fixed channel that each term follows, or 0.
    """

    def __init__(self, lines: Iterable[Line]) -> None:
        self.lines = tuple(lines)
        kinds = sorted({(line.gate, _MIXING.get(line.name, 2)) for line in self.lines if line.gate >= 0})
        if [term for term, _ in kinds] != list(range(len(kinds))):
            raise ValueError("terms must be numbered 0, 1, 2, ..., and each must be of one kind")
        self.mixing = np.array([mixing for _, mixing in kinds], float)
        self.own_errors = _own_errors(self.lines)
        self._text = "\n".join(
            f"{line.name}({{{line.gate}}}) {line.targets}"
            if line.gate >= 0
            else str(line).replace("{", "{{").replace("}", "}}")
            for line in self.lines
        )

    def fill(self, errors: np.ndarray) -> stim.Circuit:
        """The circuit with these chances, (terms,)."""
        return stim.Circuit(self._text.format(*map(repr, errors.tolist())))

    def bare(self) -> stim.Circuit:
        """The circuit with its fixed noise alone."""
        return self.fill(np.zeros(len(self.mixing)))


def _own_errors(lines: Iterable[Line]) -> np.ndarray:
    repeats = [1]
    slots = []
    for line in lines:
        if line.name == "REPEAT":
            repeats.append(repeats[-1] * int(line.targets.split()[0]))
        elif line.name == "}":
            repeats.pop()
        elif line.gate >= 0:
            slots.append((line.gate, repeats[-1], line.own_error))
    gates, counts, errors = np.reshape(slots, (-1, 3)).T
    return np.bincount(gates.astype(int), counts * errors) / np.bincount(gates.astype(int), counts)
