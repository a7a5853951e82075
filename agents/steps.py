"""Update rules from Optax: a gradient goes in, a step comes out."""

import functools
from collections.abc import Callable

import numpy as np

from selfcal_gym import jax_runtime, validation
from selfcal_gym.arrays import PyTree

RULES = ("constant", "decaying", "momentum", "adam")


class Descent:
    """`step = -learning_rate / (1 + t / decay) * direction` at update t = 0, 1, ...

    The direction is the gradient ("constant", "decaying"), its running mean with Nesterov momentum 0.95
    ("momentum"), or Adam's. `decay=None` keeps the rate, but means 1000 for "decaying".
    `learning_rate=None` means `adam_rate` for Adam, and 0.5 for the others.

    >>> descent = Descent(2, "decaying", learning_rate=0.5, decay=1)
    >>> descent.step(np.array([1.0, -2.0])), descent.step(np.array([1.0, -2.0]))
    (array([-0.5,  1. ]), array([-0.25,  0.5 ]))
    """

    def __init__(
        self,
        size: int,
        rule: str,
        learning_rate: float | None,
        decay: float | None = None,
        adam_rate: float = 0.01,
    ) -> None:
        self._rule = validation.choice("rule", rule, RULES)
        default = adam_rate if rule == "adam" else 0.5
        given = default if learning_rate is None else learning_rate
        self._rate = validation.number("learning_rate", given, 0)
        self._decay = 1000 if rule == "decaying" else np.inf
        if decay is not None:
            self._decay = validation.number("decay", decay)
        self._count = 0
        with jax_runtime.float64():
            self._state = _transform(rule)[0](np.zeros(size))

    def step(self, gradient: np.ndarray) -> np.ndarray:
        with jax_runtime.float64():
            direction, self._state = _transform(self._rule)[1](gradient, self._state)
        rate = self._rate / (1 + self._count / self._decay)
        self._count += 1
        return -rate * np.asarray(direction)

    def __getstate__(self) -> dict[str, PyTree]:
        import jax

        # As NumPy's arrays they are plain data, and JAX would unpickle its own as float32.
        return {**vars(self), "_state": [np.asarray(leaf) for leaf in jax.tree.leaves(self._state)]}

    def __setstate__(self, state: dict[str, PyTree]) -> None:
        import jax

        vars(self).update(state)
        with jax_runtime.float64():
            layout = jax.tree.structure(_transform(self._rule)[0](np.zeros(1)))
        self._state = jax.tree.unflatten(layout, state["_state"])


@functools.cache
def _transform(rule: str) -> tuple[Callable[..., PyTree], Callable[..., PyTree]]:
    import jax
    import optax

    transform = {
        "momentum": optax.chain(optax.trace(0.95, nesterov=True), optax.scale(1 - 0.95)),
        "adam": optax.scale_by_adam(b1=0.9, b2=0.999),
    }.get(rule, optax.identity())
    return transform.init, jax.jit(transform.update)
