"""One recurrent policy that all qubits share; docs/benchmark/open-problems.md describes it."""

from .agent import GateRNN

__all__ = ["GateRNN"]
