"""Channels with exclusive cases, rewritten exactly as independent mechanisms.

Stim's error model only approximates Pauli channels, heralded errors and ELSE_CORRELATED_ERROR. But a
distribution over a group of Paulis has Walsh transform `exp(-2 * sum of h_P over the P that a
character negates)`, so a second transform of its logarithm gives each h_P. These may be negative or
complex, which the formula for detector rates does not mind.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.linalg import hadamard

from ..codes import gf2
from ..codes.template import Line, sites

MAX_CHAIN_RANK = 10

Pauli = tuple[str, ...]  # factors such as "X3"
Mechanism = tuple[complex, Pauli]  # strength h and effect


def strength(probability: np.ndarray) -> np.ndarray:
    """h = -ln(1 - 2p) / 2: complex above p = 1/2, and large but finite there."""
    return _half_log(1 - 2 * probability)


def independent(lines: Iterable[Line], spare: int) -> Iterator[Line | Mechanism]:
    """Replace each channel of exclusive cases by mechanisms. Heralds are read from qubit `spare`."""
    chain: list[tuple[float, Pauli]] = []
    for line in lines:
        if chain and line.name != "ELSE_CORRELATED_ERROR":
            yield from _mechanisms(tuple(chain))
            chain = []
        if (line.name == "E" and line.gate < 0) or (chain and line.name == "ELSE_CORRELATED_ERROR"):
            left = 1 - sum(probability for probability, _ in chain)
            factors = line.targets.replace("!", "").replace("*", " ").split()
            chain.append((left * line.args[0], tuple(factors)))
        elif line.name in ("PAULI_CHANNEL_1", "PAULI_CHANNEL_2"):
            for qubits in sites(line):
                yield from _mechanisms(tuple(zip(line.args, _paulis(qubits)[1:], strict=True)))
        elif line.name in ("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1"):
            probabilities = line.args if len(line.args) == 4 else (line.args[0] / 4,) * 4
            for qubit in line.targets.split():
                cases = [(*pauli, f"X{spare}") for pauli in _paulis([qubit.lstrip("!")])]
                yield from _mechanisms(tuple(zip(probabilities, cases, strict=True)))
                yield Line("MR", targets=str(spare))
        else:
            yield line
    yield from _mechanisms(tuple(chain))


def _paulis(qubits: Sequence[str]) -> list[Pauli]:
    """I, X, Y, Z or II, IX, ..., ZZ, in Stim's order."""
    if not qubits:
        return [()]
    first: list[Pauli] = [(), *((letter + qubits[0],) for letter in "XYZ")]
    return [head + tail for head in first for tail in _paulis(qubits[1:])]


@functools.lru_cache(maxsize=4096)
def _mechanisms(cases: tuple[tuple[float, Pauli], ...]) -> list[Mechanism]:
    bits: dict[str, int] = {}
    span = gf2.Span()
    vectors = []
    for _, pauli in cases:
        vector = 0
        for factor in pauli:
            for letter in factor[0].replace("Y", "XZ"):
                vector ^= 1 << bits.setdefault(letter + factor[1:], len(bits))
        vectors.append(vector)
        span.add(vector)
    if len(span.basis) > MAX_CHAIN_RANK:
        raise ValueError(
            f"a chain of ELSE_CORRELATED_ERROR has {len(span.basis)} independent Paulis; "
            f"the limit is {MAX_CHAIN_RANK}"
        )
    group = [0]
    for vector in span.basis.values():
        group += [member ^ vector for member in group]
    distribution = np.zeros(len(group))
    for (probability, _), vector in zip(cases, vectors, strict=True):
        distribution[group.index(vector)] += probability
    distribution[0] += 1 - distribution.sum()
    walsh = hadamard(len(group))
    factors = list(bits)
    strengths = -2 * walsh @ _half_log(walsh @ distribution) / len(group)
    return [
        (complex(h), tuple(factors[bit] for bit in gf2.ones(member)))
        for h, member in zip(strengths[1:], group[1:], strict=True)
        if abs(h) > 1e-15
    ]


def _half_log(value: np.ndarray) -> np.ndarray:
    return -np.log(np.where(np.abs(value) < 1e-30, 1e-30, value).astype(complex)) / 2
