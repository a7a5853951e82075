"""Train the policy by backpropagation through its episodes. It loads JAX."""

import functools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from selfcal_gym import validation
from selfcal_gym.arrays import PyTree

from . import policy, weights
from .network import Weights, first_weights
from .objective import loss
from .world import World

EPOCHS = 80

# The arguments of each `World`. More rounds stand in for the lower noise of a larger code.
CODES: list[Any] = [(3, 3), (3, 6), (3, 14), (3, 30), (3, 8, "ones"), (3, 6, "blind"), (5, 10), (5, 24)]
_EPISODES = {3: 16, 5: 8}  # in a batch
LENGTHS = [2, 2, 3, 3, 4, 4, 4, 10]  # in stretches; each epoch deals them among the codes
_LEARNING_RATE = 5e-3


class Epoch(NamedTuple):
    done: int
    total: int
    loss: float
    checkpoint: bytes  # to resume from
    weights: bytes  # for the agent


def train(epochs: int, seed: int, checkpoint: str | os.PathLike[str] | None = None) -> Iterator[Epoch]:
    """An epoch runs one batch of episodes on each code, and takes a step for each stretch of them.

    It depends on its number and the checkpoint alone, so a resumed run ends with the same weights.
    """
    epochs = validation.integer("epochs", epochs, 1, 10**6)
    seed = validation.integer("seed", seed, 0)
    settings = {"epochs": epochs, "seed": seed}
    steps = epochs * sum(LENGTHS)
    peak = _LEARNING_RATE
    schedule = optax.warmup_cosine_decay_schedule(0, peak, steps // 50 + 1, steps, peak / 50)
    optimizer = optax.chain(optax.zero_nans(), optax.clip_by_global_norm(0.3), optax.adam(schedule, b2=0.99))
    learned = first_weights(np.random.default_rng(seed))
    done = 0
    moments = optimizer.init(learned)
    if checkpoint is not None:
        done, learned, moments = _resume(checkpoint, settings, learned, moments)

    @jax.jit
    def improve(learned: Weights, moments: PyTree, gradient: Weights) -> tuple[Weights, PyTree]:
        changes, moments = optimizer.update(gradient, moments)
        return optax.apply_updates(learned, changes), moments

    worlds = [(_world(*code), _EPISODES[code[0]]) for code in CODES]
    for epoch in range(done, epochs):
        rng = np.random.default_rng([seed, epoch])
        losses = []
        lengths = rng.permutation(LENGTHS)
        batches = [world.episodes(n, length, rng) for (world, n), length in zip(worlds, lengths, strict=True)]
        states = [policy.start(policy.PARAMS, world.code.incidence.shape[1], n) for world, n in worlds]
        for index in rng.permutation(np.repeat(range(len(worlds)), lengths)):
            code = worlds[index][0].code
            batch = next(batches[index])
            (value, (states[index], _)), gradient = _gradient(learned, states[index], code, batch)
            learned, moments = improve(learned, moments, gradient)
            losses.append(value)
        whole = weights.encode({**learned, **_named(moments)}, **settings, done=epoch + 1)
        yield Epoch(epoch + 1, epochs, float(np.nanmean(losses)), whole, weights.encode(learned, **settings))


_gradient = jax.jit(jax.value_and_grad(loss, has_aux=True))
_world = functools.cache(World)


def _named(moments: PyTree) -> Weights:
    return {f"optimizer {index}": leaf for index, leaf in enumerate(jax.tree.leaves(moments))}


def _resume(
    path: str | os.PathLike[str], settings: dict[str, int], learned: Weights, moments: PyTree
) -> tuple[int, Weights, PyTree]:
    named = _named(moments)
    arrays, notes = weights.read(path, {name: value.shape for name, value in {**learned, **named}.items()})
    if (begun := {key: notes.get(key) for key in settings}) != settings:
        raise ValueError(
            f"{path} is a checkpoint of a run with {begun}; pass those, or delete it to start anew"
        )
    leaves = [arrays[name].astype(leaf.dtype) for name, leaf in named.items()]
    done = validation.integer("the checkpoint's epoch", notes.get("done"), 1, settings["epochs"] - 1)
    stored = {name: arrays[name] for name in learned}
    return done, stored, jax.tree.unflatten(jax.tree.structure(moments), leaves)
