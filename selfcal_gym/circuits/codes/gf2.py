"""Linear algebra over GF(2), with Python ints as bit vectors."""

from collections.abc import Sequence


class Span:
    """A growing subspace."""

    def __init__(self) -> None:
        self.basis: dict[int, int] = {}  # by highest bit

    def reduce(self, vector: int) -> int:
        while vector.bit_length() in self.basis:
            vector ^= self.basis[vector.bit_length()]
        return vector

    def add(self, vector: int) -> int:
        """Include `vector`; return its new basis vector, or 0 if the span held it already."""
        vector = self.reduce(vector)
        if vector:
            self.basis[vector.bit_length()] = vector
        return vector


def kernel(columns: Sequence[int]) -> list[int]:
    """A basis of the sets of columns that sum to zero."""
    span = Span()
    size = len(columns)
    reduced = [span.add(column << size | 1 << index) for index, column in enumerate(columns)]
    return [vector for vector in reduced if vector.bit_length() <= size]


def ones(vector: int) -> list[int]:
    return [index for index, bit in enumerate(reversed(bin(vector))) if bit == "1"]
