"""The circuit of a transmon chip, and the angle behind each of its error terms."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import stim
from scipy import sparse

from ..circuits.codes.template import Line, Template, lines_of, pauli, readout, slot
from . import physics

Angle = Mapping[int, float]  # radians for each unit of some inputs, by their numbers
Qubits = tuple[int, ...]

_THROUGH_A_TURN = {"X": ("Z", 1), "Y": ("Y", -1), "Z": ("X", 1)}


class Chip(NamedTuple):
    """Term t errs with chance `floors[t] + weights[t] * sin^2((angles @ inputs)[t] / 2)`.

    The inputs are the first offset of every gate, then the second, then the first where it is positive.
    Term i is the decay of qubit i in `qubits`.
    """

    template: Template
    gates: list[tuple[str, Qubits]]  # the kind of each, and its qubits
    qubits: dict[int, tuple[float, float]]  # the place of each
    floors: np.ndarray  # (terms,)
    weights: np.ndarray  # (terms,)
    angles: sparse.csr_array  # (terms, 3 gates)

    def of_kind(self, kind: str) -> np.ndarray:
        return np.flatnonzero([own == kind for own, _ in self.gates])

    def control_names(self) -> list[str]:
        return [
            f"{'-'.join(f'q{qubit}' for qubit in qubits)}.{kind}.{control}"
            for kind, qubits in self.gates
            for control in physics.CONTROLS[kind]
        ]


def num_gates(distance: int) -> int:
    """Two for each qubit, two for each pair, and one for each measure qubit."""
    return 2 * (2 * distance**2 - 1) + 8 * distance * (distance - 1) + distance**2 - 1


def build_chip(distance: int, rounds: int, basis: str, twirl: bool) -> Chip:
    """Stim's memory circuit, with its qubits and detectors, in turns (H) and CZs."""
    source = stim.Circuit.generated(f"surface_code:rotated_memory_{basis}", distance=distance, rounds=rounds)
    writer = _Writer(source, basis, twirl)
    lines = list(writer.lines())
    terms = writer.terms
    # Sorted by the length of their sums, which JAX then computes without padding.
    order = np.argsort([len(term.angle) for term in terms], kind="stable")
    numbers = np.argsort(order).tolist()
    terms = [terms[index] for index in order]
    template = Template(line._replace(gate=numbers[line.gate]) if line.gate >= 0 else line for line in lines)
    rows, columns, sizes = zip(
        *((t, *item) for t, term in enumerate(terms) for item in term.angle), strict=True
    )
    angles = sparse.csr_array((sizes, (rows, columns)), (len(terms), 3 * len(writer.gates)))
    floors, weights = np.array([(term.floor, term.weight) for term in terms]).T
    return Chip(template, list(writer.gates), writer.places, floors, weights, angles)


class _Term(NamedTuple):
    key: Hashable
    floor: float = 0.0
    angle: tuple[tuple[int, float], ...] = ()
    weight: float = 1.0


class _Writer:
    """Writes the circuit, and carries each qubit's small rotations forward for as long as they stay its own.

    A turn changes the axis of a rotation, and a CZ lets one about Z pass. Those that meet on one axis add
    with their signs. They become an error term where they would spread, or where the qubit is measured.
    """

    def __init__(self, source: stim.Circuit, basis: str, twirl: bool) -> None:
        self._source = list(lines_of(source))
        self._twirl = twirl
        self.places = {qubit: (x, y) for qubit, (x, y) in source.get_final_qubit_coordinates().items()}
        self._measure = _targets(next(line for line in self._source if line.name == "MR"))
        self._data = sorted(self.places.keys() - self._measure)
        layers = [_pairs(line) for line in self._source if line.name == "CX"][:4]
        # A data qubit rests turned if it meets its X checks, whose CNOTs target it, first and last.
        turned = {target for _, target in layers[0] + layers[3]} | {data for data, _ in layers[1] + layers[2]}
        self._outer = [qubit for qubit in self._data if (qubit in turned) == (basis == "z")]

        singles: list[Qubits] = [(qubit,) for qubit in sorted(self.places)]
        pairs = sorted(tuple(sorted(pair)) for layer in layers for pair in layer)
        owners: list[list[Qubits]] = [singles, singles, pairs, pairs, [(qubit,) for qubit in self._measure]]
        gates = [(kind, each) for kind, own in zip(physics.CONTROLS, owners, strict=True) for each in own]
        self.gates = {gate: number for number, gate in enumerate(gates)}

        self._numbers: dict[_Term, int] = {}
        self._carried: dict[int, dict[str, Counter[int]]] = defaultdict(lambda: defaultdict(Counter))
        self._decays = {}
        for (qubit,) in singles:
            floor = physics.DATA_DECAY if qubit in self._data else physics.MEASURE_DECAY
            self._decays[qubit] = slot(self._term(("decay", qubit), floor), [qubit])

    @property
    def terms(self) -> list[_Term]:
        return list(self._numbers)

    def lines(self) -> Iterator[Line]:
        layer = 0  # of CZs, which the round has had
        for line in self._source:
            if line.name in ("R", "RX"):
                yield from self._prepare(_targets(line))
            elif line.name == "H":
                yield from (self._decays[qubit] for qubit in self._measure if layer)
                yield from self._turn(self._measure, fresh=not layer)
            elif line.name == "CX":
                if layer in (1, 3):
                    yield from (*self._turn(self._data), Line("TICK"))
                yield from self._entangle([tuple(sorted(pair)) for pair in _pairs(line)])
                layer += 1
            elif line.name == "MR":
                yield from self._read_out()
                layer = 0
            elif line.name in ("M", "MX"):
                yield from (Line("TICK"), *self._turn(self._outer), Line("TICK"))
                yield from self._settle(self._data, measured=True)
                yield Line("M", (physics.READOUT_FLOOR,), line.targets)
            else:
                yield line

    def _prepare(self, qubits: list[int]) -> Iterator[Line]:
        yield Line("R", targets=_text(qubits))
        yield Line("X_ERROR", (physics.RESET_FLOOR,), _text(qubits))
        if self._data[0] in qubits:
            # Random bits give each stabilizer a random sign, so errors that differ by one do not interfere.
            yield Line(
                "CX", targets=" ".join(f"sweep[{bit}] {qubit}" for bit, qubit in enumerate(self._data))
            )
            yield from (Line("TICK"), *self._turn(self._outer, fresh=True))

    def _turn(self, qubits: list[int], fresh: bool = False) -> Iterator[Line]:
        """A tilt does nothing to a `fresh` qubit, which is in 0 or 1."""
        yield Line("H", targets=_text(qubits))
        for qubit in qubits:
            amplitude, drag, _ = self._inputs("drive", qubit)
            for axis, angle in self._carried.pop(qubit, {}).items():
                new, sign = _THROUGH_A_TURN[axis]
                self._carried[qubit][new].update({number: sign * size for number, size in angle.items()})
            yield from self._rotate(qubit, "Y", {amplitude: physics.OVER_ROTATION})
            yield from self._rotate(qubit, "X", {} if fresh else {drag: physics.TILT})
            yield slot(self._term("turn", physics.TURN_FLOOR, {drag: physics.DRIVE_LEAKAGE}), [qubit])

    def _entangle(self, pairs: list[Qubits]) -> Iterator[Line]:
        qubits = [qubit for pair in pairs for qubit in pair]
        yield from self._settle(qubits)
        yield Line("CZ", targets=_text(qubits))
        for pair in pairs:
            a, b = pair
            coupling, detuning, _ = self._inputs("coupler", *pair)
            # A phase on the state 11 alone is half that angle about ZI, IZ and ZZ.
            half = {detuning: physics.CONDITIONAL_PHASE / 2}
            for qubit, phase in zip(pair, self._inputs("phases", *pair), strict=False):
                yield from self._rotate(qubit, "Z", half)
                yield from self._rotate(qubit, "Z", {phase: physics.PHASE})
            yield from self._coherent(f"Z{a} Z{b}", half)
            for axis in "XY":
                yield from self._coherent(f"{axis}{a} {axis}{b}", {coupling: physics.SWAP})
            leakage = {coupling: physics.CZ_LEAKAGE}  # from the state 11, which is a quarter of all
            yield slot(self._term("CZ", physics.CZ_FLOOR, leakage, weight=1 / 4), pair)
        for qubit in self.places:
            yield from self._rotate(qubit, "Z", {self._inputs("frequency", qubit)[1]: physics.DETUNED_PHASE})

    def _read_out(self) -> Iterator[Line]:
        yield from self._settle(self._measure, measured=True)
        for qubit in self._measure:
            power, frequency, too_strong = self._inputs("readout", qubit)
            too_weak = {power: physics.READOUT, too_strong: -physics.READOUT}
            yield pauli(self._term("off resonance", 0, {frequency: physics.READOUT}), f"X{qubit}")
            yield readout(self._term("readout", physics.READOUT_FLOOR, too_weak), "MR", qubit)
            yield pauli(self._term("reset", physics.RESET_FLOOR, {too_strong: physics.READOUT}), f"X{qubit}")
        yield from (self._decays[qubit] for qubit in self._data)

    def _rotate(self, qubit: int, axis: str, angle: Angle) -> Iterator[Line]:
        if self._twirl:
            yield from self._coherent(f"{axis}{qubit}", angle)
        else:
            self._carried[qubit][axis].update(angle)

    def _settle(self, qubits: list[int], measured: bool = False) -> Iterator[Line]:
        """Turn the rotations about X and Y into error terms. A measurement also ends those about Z."""
        for qubit in qubits:
            for axis in "XY":
                yield from self._coherent(f"{axis}{qubit}", self._carried[qubit].pop(axis, {}))
            if measured:
                del self._carried[qubit]

    def _coherent(self, product: str, angle: Angle) -> Iterator[Line]:
        if any(angle.values()):
            yield pauli(self._term("coherent", 0, angle), product)

    def _term(self, key: Hashable, floor: float, angle: Angle | None = None, weight: float = 1.0) -> int:
        """Errors that always have the same chance share a term."""
        sizes = tuple(sorted(item for item in (angle or {}).items() if item[1]))
        return self._numbers.setdefault(_Term(key, floor, sizes, weight), len(self._numbers))

    def _inputs(self, kind: str, *qubits: int) -> range:
        return range(self.gates[kind, qubits], 3 * len(self.gates), len(self.gates))


def _targets(line: Line) -> list[int]:
    return [int(target) for target in line.targets.split()]


def _pairs(line: Line) -> list[tuple[int, int]]:
    return list(zip(_targets(line)[::2], _targets(line)[1::2], strict=True))


def _text(qubits: list[int]) -> str:
    return " ".join(map(str, qubits))
