"""The parts of a chip that can be at fault, as error terms: its gates, idle qubits, readouts and resets."""

import collections
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import stim

from selfcal_gym.circuits.codes.template import Line, lines_of, readout, sites, slot
from selfcal_gym.circuits.codes.user_circuit import CHANNELS, user_template
from selfcal_gym.circuits.rates.model import RateModel

_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")
_IDLE = "[idle]"  # the tag of a channel that is added for a waiting qubit


# Parts of one kind have about the same error. A check's qubit is measured in every round.
KINDS = (
    *("two-qubit gate", "one-qubit gate", "data idle", "check idle"),
    *("data readout", "check readout", "data reset", "check reset"),
)


class Part(NamedTuple):
    """One of `gate`, `idle`, `readout` and `reset` on some qubits, in all rounds."""

    kind: str
    qubits: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.kind} {'-'.join(map(str, self.qubits))}"


class Parts:
    """A circuit with an error term for each part.

    A gate that has no noise in the circuit is a part too, and so are the waiting qubits if none has any.

    Attributes:
        model: the circuit, with each part's term beside its own noise.
        parts: the part of each term.
        kinds: (terms,), the number of each one's kind in `KINDS`.
        base_error: (terms,), the chances at which `model` is the circuit as given. Only a measurement such
            as `M(0.01)` has one, since its term takes the place of its argument.
    """

    def __init__(self, circuit: stim.Circuit) -> None:
        self._terms: dict[tuple[Part, float], int] = {}
        self._uses = _Uses(circuit)
        self.model = RateModel(user_template(circuit, 1, 0.0, self._with_all_terms))
        self.parts = [part for part, _ in self._terms]
        self.kinds = np.array([KINDS.index(self._kind(part)) for part in self.parts])
        self.base_error = np.array([chance for _, chance in self._terms])

    def _kind(self, part: Part) -> str:
        if part.kind == "gate":
            return "two-qubit gate" if len(part.qubits) > 1 else "one-qubit gate"
        is_check = len(part.qubits) > 1 or self._uses.measurements[part.qubits[0]] > 1
        return f"{'check' if is_check else 'data'} {part.kind}"

    def _with_all_terms(self, given: Iterable[Line]) -> list[Line]:
        """Give a channel of no noise to each part that lacks one."""
        lines = list(given)
        self._with_terms(lines)
        noisy = {part for part, _ in self._terms}
        self._terms.clear()
        waiting = [] if any(part.kind == "idle" for part in noisy) else self._uses.waiting
        return self._with_terms(
            _with_channels(lines, {part.qubits for part in noisy if part.kind == "gate"}, waiting)
        )

    def _term(self, kind: str, qubits: Iterable[int | str], chance: float = 0.0) -> int:
        part = Part(kind, tuple(sorted(map(int, qubits))))
        return self._terms.setdefault((part, chance), len(self._terms))

    def _with_terms(self, given: Iterable[Line]) -> list[Line]:
        """A flip is the noise of the reset that it follows, or else of the measurement that follows it."""
        lines: list[Line] = []
        turned: set[int] = set()  # qubits that have had a gate since their last channel
        resets: dict[int, int] = {}  # the line of a qubit's reset term, until the qubit is used
        flips: dict[int, int] = {}  # the line of a qubit's flip, likewise

        def adopt(term: int, flip: int) -> None:
            lines[flip] = lines[flip]._replace(owner=lines[term].gate)
            lines[term] = lines[term]._replace(own_error=lines[term].own_error + lines[flip].args[0])

        for line, gate, qubits in _one_by_one(given):
            lines.append(line)
            if line.name in CHANNELS:
                is_gate = len(qubits) == 2 or (qubits[0] in turned and line.tag != _IDLE)
                term = self._term("gate" if is_gate else "idle", qubits)
                lines[-1:] = line._replace(owner=term), slot(term, qubits, sum(line.args))
                turned.difference_update(qubits)
            elif line.name in _FLIPS and qubits[0] in resets:
                adopt(resets.pop(qubits[0]), len(lines) - 1)
            elif line.name in _FLIPS:
                flips[qubits[0]] = len(lines) - 1
            elif gate is not None:
                measures = gate.produces_measurements
                if measures:
                    term = self._term("readout", qubits, sum(line.args))
                    lines[-1] = readout(term, line.name, line.targets)
                    if len(qubits) == 1 and qubits[0] in flips:
                        adopt(len(lines) - 1, flips[qubits[0]])
                for qubit in qubits:
                    resets.pop(qubit, None)
                    flips.pop(qubit, None)
                if gate.is_reset:
                    flip = "Z_ERROR" if line.name.endswith("X") else "X_ERROR"
                    resets[qubits[0]] = len(lines)
                    lines.append(Line(flip, targets=str(qubits[0]), gate=self._term("reset", qubits)))
                (turned.update if gate.is_unitary else turned.difference_update)(qubits)
        return lines


class _Uses:
    """How often a circuit measures each qubit, and which of its qubits keep their state between rounds."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self.measurements: collections.Counter[int] = collections.Counter()
        resets: collections.Counter[int] = collections.Counter()
        entangled: set[int] = set()
        repeats = [1]
        for line in lines_of(circuit):
            if line.name in ("REPEAT", "}"):
                repeats = (
                    repeats[:-1]
                    if line.name == "}"
                    else [*repeats, repeats[-1] * int(line.targets.split()[0])]
                )
            elif gate := _operation(line.name):
                uses = dict.fromkeys(_qubits(line.targets), repeats[-1])
                is_single = gate.is_single_qubit_gate
                self.measurements.update(uses if gate.produces_measurements and is_single else {})
                resets.update(uses if gate.is_reset else {})
                entangled.update(() if is_single else uses)
        self.waiting = sorted(qubit for qubit in entangled if resets[qubit] <= 1)


def _with_channels(lines: Iterable[Line], noisy: set[tuple[int, ...]], waiting: list[int]) -> Iterator[Line]:
    """Add one after each gate that is not `noisy`, and on the `waiting` qubits before each readout."""
    is_new_round = False
    for line in lines:
        gate = _operation(line.name)
        if gate and not gate.is_single_qubit_gate:
            is_new_round = "[" not in line.targets or is_new_round  # feedback and sweeps are in software
        if gate and gate.produces_measurements and is_new_round and waiting:
            yield Line("DEPOLARIZE1", (0.0,), " ".join(map(str, waiting)), _IDLE)
            is_new_round = False
        if not (gate and gate.is_unitary) or gate.takes_pauli_targets:
            yield line
            continue
        size = 2 if gate.is_two_qubit_gate else 1
        targets = line.targets.split()
        groups = [" ".join(targets[start : start + size]) for start in range(0, len(targets), size)]
        bare = {group for group in groups if "[" not in group and tuple(sorted(_qubits(group))) not in noisy}
        if not bare:
            yield line
            continue
        for group in groups:
            yield line._replace(targets=group)
            yield from [Line(f"DEPOLARIZE{size}", (0.0,), group)] * (group in bare)


def _one_by_one(lines: Iterable[Line]) -> Iterator[tuple[Line, stim.GateData | None, list[int]]]:
    """Each line, cut into single channels, measurements and resets; its operation, if any; its qubits."""
    for line in lines:
        if line.name in (*CHANNELS, *_FLIPS):
            for site in sites(line):
                yield line._replace(targets=" ".join(site)), None, list(map(int, site))
        elif (gate := _operation(line.name)) is None:
            yield line, None, []
        elif gate.is_unitary:
            yield line, gate, _qubits(line.targets)
        else:
            targets, size = line.targets.split(), 2 if gate.is_two_qubit_gate else 1
            for start in range(0, len(targets), size):
                own = " ".join(targets[start : start + size])
                yield line._replace(targets=own), gate, _qubits(own)


def _operation(name: str) -> stim.GateData | None:
    if name in ("}", "I", "II", "MPAD") or name.startswith("HERALDED"):
        return None
    gate = stim.gate_data(name)
    return gate if gate.is_unitary or gate.is_reset or gate.produces_measurements else None


def _qubits(targets: str) -> list[int]:
    names = (target.lstrip("!XYZ") for target in targets.replace("*", " ").split())
    return list(dict.fromkeys(int(name) for name in names if name.isdigit()))
