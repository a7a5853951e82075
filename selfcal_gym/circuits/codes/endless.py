"""The circuit of a qubit that is never reset or read out."""

from collections.abc import Iterable

from .template import Line, Template

SOURCE_ROUNDS = 6  # of the memory from which one is made; its middle round is far from both ends


class Endless(Template):
    """A shot is the next `rounds` rounds, so every detector is a bulk one.

    It is a memory whose first two rounds and last readout have no detectors. Errors of the rounds before and
    after still reach the detectors at its ends.

    Attributes:
        memory: with the same error terms, and one REPEAT block for its rounds after the first.
    """

    def __init__(self, memory: Template, rounds: int) -> None:
        self.memory = memory
        self.rounds = rounds
        names = [line.name for line in memory.lines]
        start = names.index("REPEAT")
        end = names.index("}")
        one_round = memory.lines[start + 1 : end]
        super().__init__(
            [
                *_unwatched([*memory.lines[:start], *one_round]),
                Line("REPEAT", targets=f"{rounds} {{"),
                *one_round,
                Line("}"),
                *_unwatched(memory.lines[end + 1 :]),
            ]
        )


def _unwatched(lines: Iterable[Line]) -> list[Line]:
    return [line for line in lines if line.name not in ("DETECTOR", "OBSERVABLE_INCLUDE")]
