"""Read from Stim, once, which error mechanisms flip which detectors and which terms feed them.

Each term's channel gets its number as a tag, which Stim carries into its error model. Repeat blocks
are read once and tiled, so the cost barely grows with the number of rounds.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import stim
from scipy import sparse

from ..codes.template import Line, Template
from .channels import independent, strength

MAX_FLIPS = 50_000_000

# Tagged noise is tiny, so that however often it merges its probability still tells its strength.
_PROBE = 1e-9


class ErrorModel(NamedTuple):
    """Mechanism e has strength `h_e = floor[kind[e]] + weights[kind[e]] @ u`, `u = -ln(1 - f eps) / 2`."""

    flips: sparse.csr_array  # (detectors, mechanisms), ones
    kind: np.ndarray  # (mechanisms,); those that repeat in time share a kind
    weights: sparse.csr_array  # (kinds, terms)
    floor: np.ndarray  # (kinds,), complex: from the noise that no control moves

    def summed(self, rows: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
        """The weights and the floor of each sum of mechanisms in `rows`, (sums, mechanisms)."""
        shape = rows.shape[0], len(self.floor)
        by_kind = sparse.csr_array((rows.data, self.kind[rows.indices], rows.indptr), shape)
        return by_kind @ self.weights, by_kind @ self.floor


@dataclass
class _Errors:
    """The lines of an error model, as columns. Lines with one effect in one block share a kind."""

    kind: list[int] = field(default_factory=list)
    tag: list[int] = field(default_factory=list)
    probability: list[float] = field(default_factory=list)
    kinds: int = 0


class _Block(NamedTuple):
    kind: np.ndarray  # (mechanisms,)
    size: np.ndarray  # (mechanisms,), how many detectors each flips
    detectors: np.ndarray  # those detectors, end to end
    shift: int


def read_mechanisms(template: Template, spare_qubit: int) -> ErrorModel:
    terms = len(template.mixing)
    text, strengths = _tagged(template, spare_qubit)
    try:
        model = stim.Circuit(text).detector_error_model()
    except (ValueError, IndexError) as error:
        raise ValueError(f"Stim cannot analyse the circuit: {_cause(str(error))}") from None
    errors = _Errors()
    block = _read_block(iter(str(model).splitlines()), errors)
    kind = np.array(errors.kind, dtype=int)
    tag = np.array(errors.tag, dtype=int)
    probability = np.array(errors.probability)

    probe = _PROBE * np.concatenate([template.mixing / 2, np.ones(len(strengths))])
    tagged = tag >= 0
    plain = tag < 0
    # A depolarizing channel gives each of its Paulis u/2 or u/8, and a lone one u: whole eighths.
    eighths = np.rint(-4 * np.log1p(-2 * probability[tagged]) / probe[tag[tagged]])
    weights = sparse.csr_array((eighths / 8, (kind[tagged], tag[tagged])), (errors.kinds, len(probe)))
    floor = weights[:, terms:] @ np.array(strengths, dtype=complex)
    np.add.at(floor, kind[plain], strength(probability[plain]))
    weights = weights[:, :terms]

    first, merged = equal_rows(weights, floor)
    pointers = np.concatenate([[0], np.cumsum(block.size)]).astype(np.int32)
    parts = np.ones(len(block.detectors), np.float32), block.detectors.astype(np.int32), pointers
    flips = sparse.csc_array(parts, (model.num_detectors, len(block.kind)))
    return ErrorModel(flips.tocsr(), merged[block.kind], weights[first], floor[first])


def equal_rows(weights: sparse.csr_array, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of (weights, floor) as they first appear: (first rows, each row's number)."""
    keys = np.random.default_rng(0).integers(2**63, size=weights.shape[1])
    digest = (8 * weights).astype(np.int64) @ keys
    parts = [np.rint(part * 1e11).astype(np.int64) for part in (floor.real, floor.imag)]
    return numbered(np.stack([digest, *parts], 1))


def numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for an array of numbers, or of rows of them."""
    axis = 0 if keys.ndim > 1 else None  # sorting rows is far slower
    _, first, label = np.unique(keys, axis=axis, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[label.ravel()]


def _cause(message: str) -> str:
    """The first line of Stim's message, and the detectors that it found to be random."""
    cause = message.splitlines()[0]
    names = message.partition("these detectors/observables:\n")[2].partition("\n\n")[0].splitlines()
    if not names:
        return cause
    listed = ", ".join(map(str.strip, names[:5])) + (f" and {len(names) - 5:,} more" if names[5:] else "")
    where = message.partition("discovered while analyzing ")[2].partition("\n\n")[0].replace(":", "")
    return f"{cause} Random even without noise: {listed}, because of {' '.join(where.split())}"


def _tagged(template: Template, spare_qubit: int) -> tuple[str, list[complex]]:
    """The circuit to analyse, and the true strength of each tag after the terms' tags."""
    tags: dict[complex, int] = {}
    text = []
    for line in independent(template.lines, spare_qubit):
        if not isinstance(line, Line):
            tag = tags.setdefault(line[0], len(template.mixing) + len(tags))
            text.append(f"E[{tag}]({_PROBE}) {' '.join(line[1])}")
        elif line.gate >= 0:
            text.append(f"{line.name}[{line.gate}]({_PROBE}) {line.targets}")
        elif line.name != "OBSERVABLE_INCLUDE":
            text.append(str(line._replace(tag="")))
    return "\n".join(text), list(tags)


def _read_block(lines: Iterator[str], errors: _Errors) -> _Block:
    """Read the text of an error model up to the closing brace, and unroll it."""
    kinds: dict[tuple[int, str], int] = {}
    parts: list[_Block] = []
    shift = 0
    for line in lines:
        head, _, targets = line.lstrip().partition(" ")
        if head.startswith("error") and targets:
            name, _, probability = head.partition("(")
            kind = kinds.setdefault((shift, targets), errors.kinds)
            errors.kinds += kind == errors.kinds
            errors.kind.append(kind)
            errors.tag.append(int(name[6:-1] or -1))
            errors.probability.append(float(probability[:-1]))
        elif head.startswith("shift_detectors"):
            shift += int(line.rsplit(maxsplit=1)[1])
        elif head == "repeat":
            count = int(targets.split()[0])
            body = _read_block(lines, errors)
            if count * len(body.detectors) > MAX_FLIPS:
                raise ValueError(f"the circuit's errors flip detectors in over {MAX_FLIPS:,} ways, the limit")
            detectors = (shift + body.shift * np.arange(count)[:, None] + body.detectors).ravel()
            parts.append(_Block(np.tile(body.kind, count), np.tile(body.size, count), detectors, 0))
            shift += count * body.shift
        elif head == "}":
            break
    effects = [[offset + int(target[1:]) for target in targets.split()] for offset, targets in kinds]
    own = (kinds.values(), map(len, effects), itertools.chain.from_iterable(effects))
    kind_of, size, flipped = (
        np.concatenate([np.fromiter(column, int), *(part[index] for part in parts)])
        for index, column in enumerate(own)
    )
    return _Block(kind_of, size, flipped, shift)
