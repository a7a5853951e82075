"""Run a gate policy on gates with another number of controls than it was trained for.

A smaller gate is padded with controls that show no gradient. A larger one is taken a few controls at a time.
"""

import numpy as np


def padded(observations: np.ndarray, trained: int, head: int = 1, tail: int = 4) -> np.ndarray:
    """A view's (gates, head + 2P + tail), as pieces of `trained` controls: (pieces, gates, columns)."""
    gates, params = len(observations), (observations.shape[1] - head - tail) // 2
    pieces = -(-params // trained)
    own = np.zeros((gates, 2, pieces * trained), np.float32)
    own[..., :params] = observations[:, head:-tail].reshape(gates, 2, params)
    parts = (piece.reshape(gates, -1) for piece in np.split(own, pieces, axis=2))
    return np.array([np.hstack([observations[:, :head], part, observations[:, -tail:]]) for part in parts])


def joined(actions: np.ndarray, params: int, dithers: bool = True) -> np.ndarray:
    """From those pieces' actions to each gate's. Its dither, if it has one, is the mean of its pieces'."""
    if not dithers:
        return np.hstack(list(actions))[:, :params]
    return np.column_stack([joined(actions[..., :-1], params, False), actions[..., -1].mean(axis=0)])
