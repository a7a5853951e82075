"""A policy whose gates attend to each other, in one file. Copy it, change it, and train it on a task:

    python policy.py selfcal/frontier-shared-v0 weights.json

Controls that share the causes of their drift have alike pasts. So each control makes a key of its past, and
through linear attention it hears the gradients of all controls with alike keys. Every control of every gate
runs the same small network, which so fits any device.

Training uses the simulator's truth: it follows the gradient of the exact rate at the control that each move
leads to. The trained policy sees only the gradient view. To rank one of your own:

    agent = selfcal_gym.rl.as_agent(functools.partial(act, load("weights.json")), make_env(TASK))
    selfcal_benchmarks.rank(TASK, {"mine": agent})
"""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import typer

from selfcal_gym import TASK_IDS, functional, validation
from selfcal_gym.arrays import Array, PyTree
from selfcal_gym.files import check_writable, json_file, json_line, write_whole

TASK = "selfcal/frontier-shared-v0"
SHOTS = 2000
RADIUS = 0.05
MAX_MOVE = 0.04

# A control's past is running means, over these numbers of steps.
GRADIENT_TIMES = np.array([3, 10, 30, 100], np.float32)
CONTROL_TIMES = np.array([4, 12, 36, 108, 324, 972, 2916], np.float32)
DRIFT = 0.1  # a typical size of a control, so that its features are of order 1

FEATURES = 2 + len(GRADIENT_TIMES) + len(CONTROL_TIMES)
HEADS = 2
KEYS = 6  # the size of each head's keys
VALUES = 3  # and of its values
SIGNALS = FEATURES + HEADS * VALUES
SUMMARIES = 4  # the last columns of an observation
HIDDEN = 32
SHAPES = {
    "keys": (HEADS, FEATURES, KEYS),
    "values": (HEADS, FEATURES, VALUES),
    "hidden": (SIGNALS + SUMMARIES + 2, HIDDEN),
    "gains": (HIDDEN + 1, SIGNALS),
}

ROUNDS = 20
STEPS = 1000  # in a round; each is one update
DEVICES = 8
LEARNING_RATE = 3e-3  # falls to zero

FORMAT = 1  # of the weights' file

Weights = dict[str, Array]


# The network. It runs on NumPy or JAX arrays, for all gates of one device.


class Memory(NamedTuple):
    gradients: Array  # (gates, P, times), as is the next
    controls: Array
    steps: Array


def blank(gates: int, params: int) -> Memory:
    gradients = np.zeros((gates, params, len(GRADIENT_TIMES)), np.float32)
    controls = np.zeros((gates, params, len(CONTROL_TIMES)), np.float32)
    return Memory(gradients, controls, np.float32(0))


def first_weights(key: jax.Array, talks: bool) -> Weights:
    """It starts by moving slowly against its own gradient. Without keys, attention passes nothing on."""
    weights = {}
    for (name, shape), own in zip(SHAPES.items(), jax.random.split(key, len(SHAPES)), strict=True):
        weights[name] = jax.random.normal(own, shape) / shape[-2] ** 0.5
    weights["keys"] *= (np.arange(FEATURES) > len(GRADIENT_TIMES))[:, None] * talks
    weights["gains"] = jnp.zeros(SHAPES["gains"]).at[-1, 0].set(-0.3)
    return weights


def attention(keys: Array, values: Array) -> Array:
    """`K (K'K + n I)^-1 K'V`, for n controls: (heads, n, values).

    Each control gets a sum of all values, weighted by how alike their keys are to its own. The inverse keeps
    the strongest cause of drift from drowning the others.
    """
    xp = keys.__array_namespace__()
    overlaps = keys.mT @ keys + keys.shape[1] * np.eye(KEYS, dtype=np.float32)
    return keys @ xp.linalg.solve(overlaps, keys.mT @ values)


def network(weights: Weights, memory: Memory, observations: Array) -> tuple[Memory, Array]:
    """The next memory, and each control's move in units of `MAX_MOVE`: (gates, P)."""
    xp = observations.__array_namespace__()
    gradient, control = xp.split(observations[:, :-SUMMARIES, None], 2, axis=1)
    gradients = memory.gradients + (gradient - memory.gradients) / GRADIENT_TIMES
    controls = memory.controls + (control - memory.controls) / CONTROL_TIMES
    steps = memory.steps + 1

    steadier = gradients * np.sqrt(2 * GRADIENT_TIMES - 1)  # noise has variance 1 in each
    features = xp.concatenate([gradient, steadier, control / DRIFT, (control - controls) / DRIFT], axis=2)
    rows = features.reshape(-1, FEATURES)
    heard = attention(rows @ weights["keys"], rows @ weights["values"])
    signals = xp.concatenate([features, *heard.reshape(HEADS, *features.shape[:2], VALUES)], axis=2)

    # A move is a weighted sum of its control's signals, so it turns with them. Their sizes set the gains.
    ones = xp.ones_like(observations[:, :1])
    sizes = xp.log1p((signals**2).mean(axis=1))
    state = xp.concatenate([sizes, observations[:, -SUMMARIES:] / 2, ones * steps**-0.25, ones], axis=1)
    hidden = xp.tanh(state @ weights["hidden"])
    gains = xp.concatenate([hidden / 4, ones], axis=1) @ weights["gains"]
    return Memory(gradients, controls, steps), xp.tanh(0.1 * (signals * gains[:, None]).sum(axis=2))


def act(weights: Weights, observations: Array, memory: Memory | None) -> tuple[Array, Memory]:
    """The policy, as `as_agent` takes it. Its probes keep their width."""
    gates, columns = observations.shape
    memory, moves = network(weights, memory or blank(gates, (columns - SUMMARIES) // 2), observations)
    return observations.__array_namespace__().concatenate([moves, 0 * moves[:, :1]], axis=1), memory


# Training.


def make_env(task: str) -> functional.PerGate:
    """Every reset draws a new device, with a new drift."""
    env, _ = functional.make(task, shots=SHOTS)
    return functional.PerGate(env, view="gradient", max_move=MAX_MOVE, radius=RADIUS)


def train(
    task: str = TASK, rounds: int = ROUNDS, seed: int = 0, talks: bool = True
) -> Iterator[tuple[Weights, float]]:
    """After each round, the weights and the mean regret of the episodes that ended in it."""
    env = make_env(task)
    fresh = blank(env.problem.num_gates, env.problem.params_per_gate)
    falling = optax.linear_schedule(LEARNING_RATE, 0, rounds * STEPS)
    optimizer = optax.adam(falling, b2=0.999, eps=1e-12)

    def rate_after_move(weights: Weights, observations: Array, state: PyTree, memory: Memory) -> PyTree:
        actions, memory = act(weights, observations, memory)
        control = state.device.control + MAX_MOVE * actions[:, :-1].ravel()
        return env.env.expected_rates(state.device, control).mean(), (actions, memory)

    def play(weights: Weights, now: PyTree, key: jax.Array) -> PyTree:
        gradient, (actions, memory) = jax.grad(rate_after_move, has_aux=True)(weights, *now)
        observations, state, _, done, info = env.step(key, now[1], actions)
        memory = jax.tree.map(functools.partial(jnp.where, done), fresh, memory)
        return gradient, (observations, state, memory), jnp.where(done, info["regret"], jnp.nan)

    def play_and_learn(carry: PyTree, key: jax.Array) -> PyTree:
        weights, moments, now = carry
        gradients, now, regrets = jax.vmap(play, (None, 0, 0))(weights, now, jax.random.split(key, DEVICES))
        steps, moments = optimizer.update(jax.tree.map(lambda each: each.mean(axis=0), gradients), moments)
        return (optax.apply_updates(weights, steps), moments, now), regrets

    def start(key: jax.Array, share: jax.Array) -> PyTree:
        """First episodes are cut short, so that each update meets every part of an episode."""
        observations, state = env.reset(key)
        device = state.device._replace(steps_left=(share * state.device.steps_left).astype(jnp.int32))
        return observations, state._replace(device=device), fresh

    one_round = jax.jit(functools.partial(jax.lax.scan, play_and_learn))
    weights_key, devices_key, *round_keys = jax.random.split(jax.random.key(seed), 2 + rounds)
    weights = first_weights(weights_key, talks)
    now = jax.vmap(start)(jax.random.split(devices_key, DEVICES), jnp.arange(1, DEVICES + 1) / DEVICES)
    carry = weights, optimizer.init(weights), now
    for key in round_keys:
        carry, regrets = one_round(carry, jax.random.split(key, STEPS))
        yield carry[0], float(jnp.nanmean(regrets))


# The weights' file, and the command.


def save(path: Path, weights: Weights, **notes: object) -> None:
    layers = {name: np.array(layer, float).round(5).tolist() for name, layer in weights.items()}
    write_whole(path, json_line({"format": FORMAT, **notes, "layers": layers}))


def load(path: str | os.PathLike[str]) -> Weights:
    with json_file(path, "gate-attention's weights") as document:
        validation.choice("format", document["format"], [FORMAT])
        return {
            name: validation.array(name, document["layers"][name], shape).astype(np.float32)
            for name, shape in SHAPES.items()
        }


def main(
    task: Annotated[str, typer.Argument(help=f"The id of the task to train on, such as {TASK}.")],
    out: Annotated[Path, typer.Argument(help="The JSON file to write.", dir_okay=False)],
    rounds: Annotated[int, typer.Option(min=1, max=10**5, help=f"Of {STEPS} updates each.")] = ROUNDS,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Of the weights and the devices.")] = 0,
    attention: Annotated[bool, typer.Option(help="Without it, each gate is on its own.")] = True,
) -> None:
    """Train gate-attention's policy. Run it with: selfcal run TASK gate-attention --agent weights=FILE"""
    try:
        validation.choice("task", task.removeprefix("selfcal_gym:"), TASK_IDS)
        check_writable(out)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    for done, (weights, regret) in enumerate(train(task, rounds, seed, attention), 1):
        print(f"round {done} of {rounds}: regret {regret:.3f}", flush=True)
        if done == rounds:
            save(out, weights, task=task, rounds=rounds, seed=seed, attention=attention)
    print(f"Wrote {out}")


if __name__ == "__main__":
    typer.run(main)
