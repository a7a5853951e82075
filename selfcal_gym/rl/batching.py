"""Find out whether a policy function takes one observation or rows of them, and never guess."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .detach import detached

Function = Callable[..., np.ndarray]

_SCALES = (1, 0.1, 5)  # of the trial observations
_DRAWS = 30  # of a function that draws random numbers
_SIGMAS = 8  # by which their means may differ
_ROUNDING = 1e-3  # of an action; a product of matrices rounds otherwise than one of vectors

_AMBIGUOUS = (
    "the policy function takes one observation, and also rows of them, but acts differently on the two; say "
    "which it is with as_agent(..., batched=False) for one observation, or batched=True for rows"
)


class Batched:
    """Calls `function` for rows of observations: on each, or on all at once.

    Args:
        batched: how to call it; `None` finds out. A function that takes both must act alike on both. It then
            gets all rows at once, which is faster, and one of them is checked alone in every call.
        sample: rows of observations, of another number than an action has entries.
        alone: whether it will only ever get a single row, as a flat policy does.
    """

    def __init__(
        self,
        function: Function,
        batched: bool | None,
        sample: np.ndarray,
        shape: tuple[int, ...],
        alone: bool,
    ) -> None:
        self._function = function
        self._batched = bool(batched)
        self._checked = False
        self._calls = 0
        if batched is not None:
            return
        of_all, of_one = (_answer_shape(function, given) for given in (sample, sample[0]))
        self._batched = of_all == (len(sample), *shape) or of_one is None
        if self._batched and of_one == shape:
            rows = sample[:1] if alone else np.vstack([sample, -sample[:-1] / 2])
            trials = [scale * rows for scale in _SCALES]
            self._checked = all([_acts_alike(function, rows) for rows in trials])  # noqa: C419

    def __call__(self, rows: np.ndarray, **keywords: object) -> ArrayLike:
        if not self._batched:
            return [self._function(row, **keywords) for row in rows]
        actions = self._function(rows.copy() if self._checked else rows, **keywords)
        if self._checked:
            index = self._calls % len(rows)
            self._calls = self._calls + 1
            # Rounding may tip a threshold in one row, but hardly in two.
            if _differing(self._function(rows[index].copy()), actions[index]).any():
                wrong = _differing(_by_row(self._function, rows), actions).reshape(len(rows), -1).any(axis=1)
                if wrong.sum() >= min(2, len(rows)):
                    raise ValueError(_AMBIGUOUS)
        return actions


def _by_row(function: Function, rows: np.ndarray) -> list[np.ndarray]:
    return [function(row) for row in rows]


def _answer_shape(function: Function, observations: np.ndarray) -> tuple[int, ...] | None:
    try:
        return np.shape(detached(function, "the policy")(observations.copy()))
    except Exception:  # a user's function may raise anything; the policy's first step reports it
        return None


def _acts_alike(function: Function, rows: np.ndarray) -> bool:
    """Raise unless it does, on average. Return whether it does in every call, as a random one cannot."""
    together, apart = (detached(function, "the policy") for _ in range(2))
    first = np.array([together(rows.copy()) for _ in range(_DRAWS)])
    second = np.array([_by_row(apart, rows.copy()) for _ in range(_DRAWS)])
    noise = _SIGMAS * np.sqrt((first.var(axis=0) + second.var(axis=0)) / _DRAWS)
    if _differing(first.mean(axis=0), second.mean(axis=0), noise).any():
        raise ValueError(_AMBIGUOUS)
    return all(np.array_equal(each, first[0], equal_nan=True) for each in first)


def _differing(first: ArrayLike, second: ArrayLike, noise: np.ndarray | float = 0) -> np.ndarray:
    return np.abs(np.subtract(first, second)) > _ROUNDING * (1 + np.abs(second)) + noise
