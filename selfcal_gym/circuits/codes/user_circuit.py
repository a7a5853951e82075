"""A user's circuit: each set of qubits with a depolarizing or Pauli channel is a gate."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeAlias

import stim

from ... import validation
from ...files import decoded, opened
from ...problem import check_size
from .template import Line, Template, lines_of, sites, slot
from .uniform_noise import with_noise

MAX_BYTES = 64 * 2**20
MAX_QUBITS = 100_000
MAX_NESTING = 32
MAX_TARGETS = 10_000_000  # with every REPEAT unrolled
MAX_CHANNELS = 500_000  # likewise
MAX_NOISE = 0.4

CHANNELS = ("DEPOLARIZE1", "DEPOLARIZE2", "PAULI_CHANNEL_1", "PAULI_CHANNEL_2")

CircuitSource: TypeAlias = stim.Circuit | str | os.PathLike[str] | Mapping[str, str]

_ERROR_MODEL = re.compile(r"(?m)^[ \t]*(error(\[.*\])?\(|shift_detectors|logical_observable|detector.* D\d)")


def circuit_of(source: CircuitSource | None) -> stim.Circuit:
    """From a circuit, or the path of one."""
    if isinstance(source, Mapping) and list(source) == ["stim"] and isinstance(source["stim"], str):
        return _parse(source["stim"], "the circuit's text")  # as an env's spec holds it in JSON
    return source if isinstance(source, stim.Circuit) else _read(source)


def user_template(
    source: CircuitSource | None,
    params_per_gate: int,
    noise: float = 0.0,
    with_slots: Callable[[Iterable[Line]], Iterable[Line]] | None = None,
) -> Template:
    """The circuit, with a controlled depolarizing channel after each of its own channels, if it has any.

    `with_slots` places those channels in another way.
    """
    circuit = circuit_of(source)
    check_size(circuit.num_detectors, 0, params_per_gate)
    if circuit.num_qubits > MAX_QUBITS:
        raise ValueError(f"{circuit.num_qubits:,} qubits exceed the limit of {MAX_QUBITS:,}")
    lines = list(_within_limits(lines_of(circuit)))
    if not circuit.num_detectors:
        raise ValueError("the circuit has no detectors; add DETECTOR instructions for its checks")
    if noise := validation.number("noise", noise, 0, MAX_NOISE):
        lines = list(_within_limits(lines_of(with_noise(circuit, noise))))
    template = Template((with_slots or _with_slots)(lines))
    check_size(circuit.num_detectors, len(template.mixing), params_per_gate)
    return template


def _read(source: CircuitSource | None) -> stim.Circuit:
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"circuit must be a stim.Circuit or the path of a .stim file, got {source!r:.80}")
    path = Path(source).expanduser()
    try:
        with opened(path) as file:
            too_large = path.stat().st_size > MAX_BYTES
            data = b"" if too_large else file.read(MAX_BYTES + 1)
    except ValueError as error:
        raise ValueError(f"cannot read the circuit file {str(path)!r:.200}: {error}") from None
    if too_large or len(data) > MAX_BYTES:
        raise ValueError(
            f"{path} is larger than the limit of {MAX_BYTES >> 20} MB; fold its rounds with REPEAT"
        )
    return _parse(decoded(data), str(path))


def _parse(text: str, name: str) -> stim.Circuit:
    text = _strip_comments(text)
    depth = 0
    for brace in re.finditer("[{}]", text):  # Stim's parser recurses without a limit
        depth += 1 if brace[0] == "{" else -1
        if depth > MAX_NESTING:
            raise ValueError(f"{name} nests REPEAT blocks deeper than the limit of {MAX_NESTING}")
    try:
        return stim.Circuit(text + "\n")
    except (ValueError, IndexError) as error:
        cause = f"{_bad_line(text)}{error!s:.500}"
    if _ERROR_MODEL.search(text):
        raise ValueError(
            f"{name} is a detector error model (.dem), which has no gates or qubits; give the Stim circuit "
            "(.stim) that it was made from"
        )
    raise ValueError(f"Stim cannot parse {name}: {cause}")


def _bad_line(text: str) -> str:
    """Stim does not say where it stopped. This finds the line, and gives it as the start of a message."""
    opened: list[int] = []
    lines = text.split("\n")
    for index, line in enumerate(lines):
        plain = re.sub(r"\[[^\]]*\]", "", line)
        closing = plain.lstrip().startswith("}")
        opening = "{" in plain
        try:
            stim.Circuit("REPEAT 1 {\n" * (closing and bool(opened)) + line + "\n" + "}" * opening)
        except (ValueError, IndexError):
            return f"line {index + 1:,}, {line.strip()[:60]!r}: "
        opened = opened[: len(opened) - closing] + [index] * opening
    return f"line {opened[-1] + 1:,}, {lines[opened[-1]].strip()[:60]!r}: " if opened else ""


def _strip_comments(text: str) -> str:
    """Comments and tags may be in any encoding; the rest of a circuit is ASCII."""
    text = re.sub(r"(?m)^([^#\[\n]*(?:\[[^\]\n]*\][^#\[\n]*)*+)#.*", r"\1", text) if "#" in text else text
    return text.replace("\xa0", " ").encode("ascii", "replace").decode()


def _within_limits(lines: Iterable[Line]) -> Iterator[Line]:
    repeats = [1]
    targets = 0
    channels = 0
    for line in lines:
        if line.name == "REPEAT":
            repeats.append(repeats[-1] * int(line.targets.split()[0]))
        size = line.targets.count(" ") + line.targets.count("*") + 1
        targets += repeats[-1] * size
        channels += repeats[-1] * size // int(line.name[-1]) if line.name in CHANNELS else 0
        if line.name == "}":
            repeats.pop()
        if targets > MAX_TARGETS or channels > MAX_CHANNELS or len(repeats) > MAX_NESTING + 1:
            raise ValueError(
                f"with each REPEAT unrolled the circuit exceeds the limit of {MAX_TARGETS:,} targets, "
                f"{MAX_CHANNELS:,} gate channels or {MAX_NESTING} nested blocks; use fewer rounds"
            )
        yield line


def _with_slots(lines: Iterable[Line]) -> Iterator[Line]:
    gates: dict[frozenset[str], int] = {}
    for line in lines:
        yield line
        if line.name in CHANNELS:
            for qubits in sites(line):
                yield slot(gates.setdefault(frozenset(qubits), len(gates)), qubits, sum(line.args))
