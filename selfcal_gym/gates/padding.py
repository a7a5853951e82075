"""Run a gate policy on gates with another number of controls than it was trained for.

A smaller gate is padded with controls that show no gradient. A larger one is taken a few controls at a time.
"""

import math
from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    """The columns of a gate with P controls. Between head and tail they come in blocks of P.

    Its action has `moves` blocks, and then `extra_actions`. Its observation has one block more.
    """

    head: int
    tail: int
    extra_actions: int
    moves: int = 1

    def observation_size(self, params: int) -> int:
        return self.head + (1 + self.moves) * params + self.tail

    def action_size(self, params: int) -> int:
        return self.moves * params + self.extra_actions

    def params_of(self, observations: np.ndarray) -> int:
        return (observations.shape[-1] - self.head - self.tail) // (1 + self.moves)

    def split(self, observations: np.ndarray, trained: int) -> np.ndarray:
        """Cut (gates, columns) into pieces of `trained` controls: (pieces, gates, columns)."""
        gates = len(observations)
        params = self.params_of(observations)
        pieces = math.ceil(params / trained)
        head, by_control, tail = np.split(observations, [self.head, -self.tail], axis=1)
        padded = np.zeros((gates, 1 + self.moves, pieces * trained), np.float32)
        padded[..., :params] = by_control.reshape(gates, -1, params)
        return np.array(
            [np.hstack([head, piece.reshape(gates, -1), tail]) for piece in np.split(padded, pieces, axis=2)]
        )

    def join(self, actions: np.ndarray, params: int) -> np.ndarray:
        """Join those pieces' actions into each gate's. An extra action is the mean of its pieces'."""
        moves, extras = np.split(actions, [actions.shape[-1] - self.extra_actions], axis=-1)
        blocks = [np.hstack(list(block))[:, :params] for block in np.split(moves, self.moves, axis=-1)]
        return np.hstack([*blocks, extras.mean(axis=0)])
