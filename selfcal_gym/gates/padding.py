"""Run a gate policy on gates with another number of controls than it was trained for.

A smaller gate is padded with controls that show no gradient. A larger one is taken a few controls at a time.
"""

import numpy as np


def padded(observations: np.ndarray, trained: int) -> np.ndarray:
    """The gate view's (gates, 2P + 5), as pieces of `trained` controls: (pieces, gates, 2 trained + 5)."""
    gates, params = len(observations), (observations.shape[1] - 5) // 2
    pieces = -(-params // trained)
    means = np.zeros((gates, 2, pieces * trained), np.float32)
    means[..., :params] = observations[:, 1:-4].reshape(gates, 2, params)
    parts = (piece.reshape(gates, -1) for piece in np.split(means, pieces, axis=2))
    return np.array([np.hstack([observations[:, :1], part, observations[:, -4:]]) for part in parts])


def joined(actions: np.ndarray, params: int) -> np.ndarray:
    """From those pieces' actions to (gates, params + 1). A gate's dither is the mean of its pieces'."""
    return np.column_stack([np.hstack(list(actions[..., :-1]))[:, :params], actions[..., -1].mean(axis=0)])
