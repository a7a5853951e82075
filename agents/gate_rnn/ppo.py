"""Recurrent PPO on the raw view, in one file. Copy it, change it, and run `python ppo.py weights.json`.

One small GRU steers the idle frequency of every qubit, and each qubit has a memory of its own. It sees that
qubit's control, last move and level, and draws its next move from a fixed list. All other controls stay at 0.
Training sees no more than that: the env has `truth=False`. To score a policy of your own:

    agent = selfcal_gym.rl.as_agent(functools.partial(act, load("weights.json")), make_env())
    selfcal_benchmarks.run("TransmonCalib-v0", agent, env=TASK)
"""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import typer

from selfcal_gym import functional, validation
from selfcal_gym.arrays import Array, PyTree
from selfcal_gym.files import check_writable, json_file, json_line, write_whole

TASK: dict[str, Any] = {"drift": "none", "pairs": True}  # the family `defects`, at distance 3
SHOTS = 500
MAX_MOVE = 0.5
IS_FREQUENCY = 1  # the column of an observation that marks this kind of gate
READ = np.array([5, 7, 9])  # those of the control, its move and the level

MOVES = np.array([-0.9, -0.5, -0.25, -0.12, -0.05, 0, 0.05, 0.12, 0.25, 0.5, 0.9], np.float32)  # the actions
INPUTS = 4
HIDDEN = 48
USUAL = 800  # steps over which a gate's usual level is averaged
SHAPES = {
    "input": (INPUTS, HIDDEN),
    "from input": (HIDDEN, 3 * HIDDEN),
    "from hidden": (HIDDEN, 3 * HIDDEN),
    "output": (HIDDEN, len(MOVES) + 1),  # a logit for each move, and the value
}

EPISODES = 100
DEVICES = 32
ROLLOUTS = 128  # in an episode
LENGTH = 32  # steps in a rollout
MINIBATCHES = 2  # updates from one rollout
GAMMA = 0.985
LAMBDA = 0.85
CLIP = 0.2
VALUE = 0.5
LEARNING_RATE = 5e-3  # falls to zero
ENTROPY = 0.015  # likewise
REWARD = 0.25  # for each percent of level, so that values are of order 1

FORMAT = 1  # of the weights' file

Weights = dict[str, Array]  # for each layer, its matrix with the bias as a last row


# The network. It runs on NumPy or JAX arrays, with a row for each gate.


class Memory(NamedTuple):
    hidden: Array  # (gates, HIDDEN)
    usual: Array  # the running mean of the level
    seen: Array  # the number of levels in that mean


def blank(gates: int) -> Memory:
    return Memory(np.zeros((gates, HIDDEN), np.float32), *np.zeros((2, gates), np.float32))


def first_weights(key: jax.Array) -> Weights:
    weights = {}
    for (name, shape), own in zip(SHAPES.items(), jax.random.split(key, len(SHAPES)), strict=True):
        weights[name] = jnp.vstack([jax.random.normal(own, shape) / shape[0] ** 0.5, jnp.zeros(shape[1])])
    # It starts with memories of 1 to 50 steps, and mostly makes small moves.
    weights["from input"] = weights["from input"].at[-1, :HIDDEN].set(jnp.linspace(-1, 4, HIDDEN))
    weights["output"] = (0.1 * weights["output"]).at[-1, :-1].set(-4 * np.abs(MOVES) ** 0.5)
    return weights


def network(
    weights: Weights, memory: Memory, observations: Array
) -> tuple[Memory, tuple[Array, Array, Array]]:
    """The next memory, with the moves' logits, the value, and the level's rise over its usual one.

    `observations` has the columns `READ`.
    """
    xp = observations.__array_namespace__()
    control, move, level = observations.T

    def layer(name: str, x: Array) -> Array:
        return x @ weights[name][:-1] + weights[name][-1]

    # Most of a level is a floor of the gate's own, which no move changes.
    seen = xp.minimum(memory.seen + 1, USUAL)
    usual = memory.usual + (level - memory.usual) / seen
    rise = level - usual
    x = 3 * control, xp.arcsinh(10 * move), xp.arcsinh(5 * rise), seen**-0.5

    embedded = xp.maximum(layer("input", xp.stack(x, axis=1)), 0)
    x_keep, x_read, x_new = xp.split(layer("from input", embedded), 3, axis=1)
    h_keep, h_read, h_new = xp.split(layer("from hidden", memory.hidden), 3, axis=1)
    keep, read = (0.5 + 0.5 * xp.tanh(gate / 2) for gate in (x_keep + h_keep, x_read + h_read))  # sigmoids
    hidden = keep * memory.hidden + (1 - keep) * xp.tanh(x_new + read * h_new)
    output = layer("output", hidden)
    return Memory(hidden, usual, seen), (output[:, :-1], output[:, -1], rise)


def drawn(logits: Array, uniform: Array) -> Array:
    """The number of a move for each row, from one uniform draw each: faster than one for each logit."""
    sums = logits.__array_namespace__().exp(logits - logits.max(axis=1, keepdims=True)).cumsum(axis=1)
    return (sums[:, :-1] < uniform[:, None] * sums[:, -1:]).sum(axis=1)


def act(
    weights: Weights, observations: np.ndarray, memory: Memory | None, rng: np.random.Generator
) -> tuple[np.ndarray, Memory]:
    """The trained policy, as `as_agent` takes it: from a row for each gate, the actions, (gates, 2)."""
    steered = observations[:, IS_FREQUENCY] > 0
    own = observations[steered][:, READ]
    memory, (logits, _, _) = network(weights, memory or blank(len(own)), own)
    actions = np.zeros((len(observations), 2))
    actions[steered, 0] = MOVES[drawn(logits, rng.random(len(logits)))]
    return actions, memory


# PPO. Time is the first axis of a rollout, and the gates of all devices are the second.


class Rollout(NamedTuple):
    memory: Memory  # at its start
    observations: jax.Array  # one more than its steps
    choices: jax.Array
    log_chances: jax.Array


def chosen(log_chances: jax.Array, choices: jax.Array) -> jax.Array:
    return (log_chances * jax.nn.one_hot(choices, len(MOVES))).sum(axis=-1)


def loss(weights: Weights, rollout: Rollout, bonus: jax.Array) -> jax.Array:
    step = functools.partial(network, weights)
    _, (logits, values, rises) = jax.lax.scan(step, rollout.memory, rollout.observations)

    # A gate's reward is minus its next level, times a constant. Taking a running mean from every reward
    # changes no policy's rank, and spares the critic from learning each gate's floor.
    frozen = jax.lax.stop_gradient(values)
    errors = -REWARD * rises[1:] + GAMMA * frozen[1:] - frozen[:-1]
    _, advantages = jax.lax.scan(
        lambda later, error: (error + GAMMA * LAMBDA * later,) * 2, 0 * errors[0], errors, reverse=True
    )
    scaled = (advantages - advantages.mean()) / advantages.std()

    log_chances = jax.nn.log_softmax(logits[:-1])
    ratio = jnp.exp(chosen(log_chances, rollout.choices) - rollout.log_chances)
    gain = jnp.minimum(ratio * scaled, ratio.clip(1 - CLIP, 1 + CLIP) * scaled)
    entropy = -(jnp.exp(log_chances) * log_chances).sum(axis=-1)
    return (VALUE * (values[:-1] - frozen[:-1] - advantages) ** 2 - gain - bonus * entropy).mean()


def make_env() -> functional.PerGate:
    """Every reset draws a new chip, with new defects."""
    settings: dict[str, Any] = {"shots": SHOTS, "device_seed": None, "truth": False, "autoreset": False}
    return functional.PerGate(
        functional.make("TransmonCalib-v0", **TASK | settings)[0], view="raw", max_move=MAX_MOVE
    )


def train(episodes: int = EPISODES, seed: int = 0) -> Iterator[tuple[Weights, float]]:
    """After each episode of all devices, the weights and that episode's mean level."""
    env = make_env()
    steered = np.flatnonzero(np.array(env.problem.gate_kind) == "frequency")
    falling = optax.linear_schedule(LEARNING_RATE, 0, episodes * ROLLOUTS * MINIBATCHES)
    optimizer = optax.chain(optax.clip_by_global_norm(0.5), optax.adam(falling, b2=0.99))

    def rows(observations: jax.Array) -> jax.Array:
        return observations[:, steered][..., READ].reshape(DEVICES * len(steered), -1)

    def play(weights: Weights, now: PyTree, key: jax.Array) -> PyTree:
        observations, states, memory = now
        keys = jax.random.split(key, 1 + DEVICES)
        memory, (logits, _, _) = network(weights, memory, observations)
        choices = drawn(logits, jax.random.uniform(keys[0], (len(logits),)))
        moves = jnp.asarray(MOVES)[choices].reshape(DEVICES, -1)
        actions = jnp.zeros((DEVICES, env.problem.num_gates, 2)).at[:, steered, 0].set(moves)
        following, states, *_ = jax.vmap(env.step)(keys[1:], states, actions)
        record = observations, choices, chosen(jax.nn.log_softmax(logits), choices)
        return (rows(following), states, memory), record

    def update(learner: PyTree, rollout: Rollout) -> PyTree:
        weights, moments, done = learner
        bonus = ENTROPY * falling(done) / LEARNING_RATE
        steps, moments = optimizer.update(jax.grad(loss)(weights, rollout, bonus), moments)
        return (optax.apply_updates(weights, steps), moments, done + 1), None

    def play_and_learn(carry: PyTree, key: jax.Array) -> PyTree:
        learner, before = carry
        keys = jax.random.split(key, LENGTH)
        after, (observations, *rest) = jax.lax.scan(functools.partial(play, learner[0]), before, keys)
        observations = jnp.concatenate([observations, after[0][None]])
        memories = jax.tree.map(lambda x: jnp.stack(jnp.split(x, MINIBATCHES)), before[2])
        parts = (jnp.stack(jnp.split(x, MINIBATCHES, axis=1)) for x in (observations, *rest))
        learner, _ = jax.lax.scan(update, learner, Rollout(memories, *parts))
        return (learner, after), observations[..., -1].mean()

    @jax.jit
    def episode(learner: PyTree, key: jax.Array) -> PyTree:
        keys = jax.random.split(key, DEVICES + ROLLOUTS)
        observations, states = jax.vmap(env.reset)(keys[:DEVICES])
        start = rows(observations), states, blank(DEVICES * len(steered))
        (learner, _), levels = jax.lax.scan(play_and_learn, (learner, start), keys[DEVICES:])
        return learner, levels.mean()

    keys = jax.random.split(jax.random.key(seed), 1 + episodes)
    weights = first_weights(keys[0])
    learner = weights, optimizer.init(weights), jnp.int32(0)
    for key in keys[1:]:
        learner, level = episode(learner, key)
        yield learner[0], float(level)


# The weights' file, and the command.


def save(path: Path, weights: Weights, **notes: int) -> None:
    layers = {name: np.array(layer, float).round(5).tolist() for name, layer in weights.items()}
    write_whole(path, json_line({"format": FORMAT, **notes, "layers": layers}))


def load(path: str | os.PathLike[str]) -> Weights:
    with json_file(path, "gate-rnn's weights") as document:
        validation.choice("format", document["format"], [FORMAT])
        return {
            name: validation.array(name, document["layers"][name], (inputs + 1, outputs)).astype(np.float32)
            for name, (inputs, outputs) in SHAPES.items()
        }


def main(
    out: Annotated[Path, typer.Argument(help="The JSON file to write.", dir_okay=False)],
    episodes: Annotated[int, typer.Option(min=1, max=10**6, help="Of each device.")] = EPISODES,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Of the weights and the devices.")] = 0,
) -> None:
    """Train gate-rnn's policy. Run it with: selfcal run TransmonCalib-v0 gate-rnn --agent weights=FILE"""
    try:
        check_writable(out)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    for done, (weights, level) in enumerate(train(episodes, seed), 1):
        print(f"episode {done} of {episodes}: mean level {level:.3f}%", flush=True)
        if done == episodes:
            save(out, weights, episodes=episodes, seed=seed)
    print(f"Wrote {out}")


if __name__ == "__main__":
    typer.run(main)
