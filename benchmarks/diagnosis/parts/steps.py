"""Find a step in a series of equal pieces of a record."""

import numpy as np

_CLEAR = 5.5  # standard deviations


def step_sizes(values: np.ndarray) -> np.ndarray:
    """For each cut of (pieces, ...), the later mean less the earlier, over its noise if theirs is 1."""
    count = len(values)
    cuts = np.arange(1, count)
    sums = np.cumsum(values - values.mean(axis=0), axis=0)[:-1]
    return (-sums.T * np.sqrt(count / (cuts * (count - cuts)))).T


def likeliest_step(scores: np.ndarray) -> int | None:
    """The number of pieces before the clearest step in any column of (pieces, terms), if one is clear."""
    changes = np.abs(np.diff(scores, axis=0))
    if not changes.any():
        return None
    noise = np.median(changes[changes > 0]) / 0.954  # that of normal noise of size 1
    sizes = np.abs(step_sizes(scores)).max(axis=1)
    return int(sizes.argmax()) + 1 if sizes.max() > _CLEAR * noise else None
