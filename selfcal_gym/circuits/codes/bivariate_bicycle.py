"""Bivariate bicycle codes (Bravyi et al., arXiv:2308.07915) and their depth-7 memory circuit."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import validation
from . import gf2
from .template import Line, Template, slot

MAX_QUBITS = 10_000  # finding the logical operators takes cubic time

# The term of A or B that each check uses in each CNOT layer; Z checks use its transpose.
_X_ORDER = (None, "A2", "B2", "B1", "B3", "A1", "A3")
_Z_ORDER = ("A1", "A3", "B1", "B2", "B3", "A2", None)


class Code(NamedTuple):
    """A = x^a1 + y^a2 + y^a3 and B = y^b1 + x^b2 + x^b3, with x^l = y^m = 1."""

    l: int  # noqa: E741
    m: int
    a: tuple[int, ...]
    b: tuple[int, ...]
    distance: int | None = None

    @property
    def qubits(self) -> int:
        return 2 * self.l * self.m

    def terms(self) -> dict[str, tuple[int, int]]:
        """The powers of x and y in each term."""
        a1, a2, a3 = self.a
        b1, b2, b3 = self.b
        powers = {"A1": (a1, 0), "A2": (0, a2), "A3": (0, a3), "B1": (0, b1), "B2": (b2, 0), "B3": (b3, 0)}
        return {term: (i % self.l, j % self.m) for term, (i, j) in powers.items()}


CodeSpec = int | Mapping[str, Any] | Sequence[Any]

CODES = {
    72: Code(6, 6, (3, 1, 2), (3, 1, 2), 6),
    90: Code(15, 3, (9, 1, 2), (0, 2, 7), 10),
    108: Code(9, 6, (3, 1, 2), (3, 1, 2), 10),
    144: Code(12, 6, (3, 1, 2), (3, 1, 2), 12),
    288: Code(12, 12, (3, 2, 7), (3, 1, 2), 18),
}


def make_code(spec: CodeSpec) -> Code:
    """A code from its number of qubits, or from `l`, `m`, `a` and `b` as a mapping or in that order."""
    if isinstance(spec, list | tuple) and len(spec) == 4:
        spec = dict(zip("lmab", spec, strict=True))
    if not isinstance(spec, Mapping):
        other = "polynomials as dict(l=6, m=6, a=(3, 1, 2), b=(3, 1, 2))"
        return CODES[validation.choice("code", spec, CODES, other)]
    if set(spec) != set("lmab"):
        raise ValueError(f"code must have exactly the keys l, m, a and b, got {list(spec)}")
    a, b = (
        tuple(validation.integer(f"a power in {key}", x, 0) for x in validation.array(key, spec[key], (3,)))
        for key in "ab"
    )
    code = Code(validation.integer("l", spec["l"]), validation.integer("m", spec["m"]), a, b)
    if code.qubits > MAX_QUBITS:
        raise ValueError(f"{code.qubits:,} data qubits exceed the limit of {MAX_QUBITS:,} for a BB code")
    for name in "AB":
        if len({code.terms()[f"{name}{index}"] for index in "123"}) < 3:
            raise ValueError(f"the three terms of {name} must differ modulo l and m, got {dict(spec)}")
    return next((known for known in CODES.values() if known[:4] == code[:4]), code)


def bb_template(code: Code, rounds: int, basis: str, base_error: float) -> Template:
    """Qubits are numbered: left data, right data, X checks, Z checks."""
    n = code.qubits
    half = code.qubits // 2
    data = np.arange(n)
    checks = {"x": np.arange(n, n + half), "z": np.arange(n + half, 2 * n)}
    partners = _partners(code)
    # A round measures X checks, then Z checks: this is how far back each kind starts in the record.
    back = {"x": -n, "z": -half}

    def reset(kind: str, qubits: np.ndarray) -> list[Line]:
        return [_on(f"R{kind.upper()}", qubits), flip(kind, qubits)]

    def measure(kind: str, qubits: np.ndarray) -> list[Line]:
        return [flip(kind, qubits), _on(f"M{kind.upper()}", qubits)]

    def flip(kind: str, qubits: np.ndarray) -> Line:
        return _on("Z_ERROR" if kind == "x" else "X_ERROR", qubits, base_error)

    def syndrome_round() -> Iterator[Line]:
        gate = itertools.count()
        yield from reset("x", checks["x"]) + reset("z", checks["z"])
        for x_term, z_term in zip(_X_ORDER, _Z_ORDER, strict=True):
            pairs = np.concatenate(
                ([np.column_stack([checks["x"], partners["x"][x_term]])] if x_term else [])
                + ([np.column_stack([partners["z"][z_term], checks["z"]])] if z_term else [])
            )
            yield from (Line("TICK"), _on("CX", pairs.ravel()))
            yield from (slot(next(gate), pair) for pair in pairs.tolist())
            yield from (slot(next(gate), [qubit]) for qubit in np.setdiff1d(data, pairs))
        yield Line("TICK")
        yield from (slot(next(gate), [qubit]) for qubit in range(n))
        yield from [*measure("x", checks["x"]), *measure("z", checks["z"]), Line("TICK")]

    def detector(kind: str, check: int, records: Iterable[int]) -> Line:
        place = (2 * (check // code.m) + (kind == "z"), 2 * (check % code.m) + (kind == "z"), 0)
        return Line("DETECTOR", place, _records(records))

    supports = {kind: np.column_stack(list(partners[kind].values())) for kind in "xz"}
    next_round = Line("SHIFT_COORDS", (0, 0, 1))
    lines = [*reset(basis, data), *syndrome_round()]
    lines += [detector(basis, i, [back[basis] + i]) for i in range(half)]
    if rounds > 1:
        lines += [Line("REPEAT", targets=f"{rounds - 1} {{"), *syndrome_round(), next_round]
        lines += [detector(k, i, [back[k] + i, back[k] + i - n]) for k in "xz" for i in range(half)]
        lines += [Line("}")]
    lines += [*measure(basis, data), next_round]
    lines += [detector(basis, i, [*(supports[basis][i] - n), back[basis] + i - n]) for i in range(half)]
    other = "x" if basis == "z" else "z"
    for index, logical in enumerate(_logicals(supports[basis], supports[other], n)):
        lines.append(Line("OBSERVABLE_INCLUDE", (index,), _records(q - n for q in gf2.ones(logical))))
    return Template(lines)


def _partners(code: Code) -> dict[str, dict[str, np.ndarray]]:
    """The data qubit that each term gives each check, by Hx = [A|B] and Hz = [B'|A']."""
    half = code.qubits // 2
    row, column = np.divmod(np.arange(half), code.m)
    return {
        kind: {
            term: (row + sign * i) % code.l * code.m
            + (column + sign * j) % code.m
            + half * (term[0] == right)
            for term, (i, j) in code.terms().items()
        }
        for kind, sign, right in (("x", 1, "B"), ("z", -1, "A"))
    }


def _logicals(same: np.ndarray, other: np.ndarray, qubits: int) -> list[int]:
    """Operators that commute with the `other` checks and are no product of the `same` checks."""
    columns = [0] * qubits
    for check, support in enumerate(other.tolist()):
        for qubit in support:
            columns[qubit] |= 1 << check
    span = gf2.Span()
    for support in same.tolist():
        span.add(sum(1 << qubit for qubit in support))
    return [vector for vector in gf2.kernel(columns) if span.add(vector)]


def _on(name: str, qubits: np.ndarray, *args: float) -> Line:
    return Line(name, args, " ".join(map(str, qubits)))


def _records(offsets: Iterable[int]) -> str:
    return " ".join(f"rec[{offset}]" for offset in offsets)
