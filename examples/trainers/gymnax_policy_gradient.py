"""A policy gradient on the JAX gate view, behind gymnax's wrappers. It needs the extra `gymnax`."""

import sys

import jax
import jax.numpy as jnp
import optax
from gymnax.wrappers import LogWrapper

from selfcal_benchmarks import run
from selfcal_gym import functional
from selfcal_gym.rl import as_agent

UPDATES, DEVICES, STEPS, WIDTH = int(sys.argv[1]) if len(sys.argv) > 1 else 1000, 8, 5, 0.2

device, params = functional.make("SurfaceCalib-v0", shots=1000)
gates = functional.PerGate(device)
env, optimizer = LogWrapper(functional.to_gymnax(gates)), optax.adam(optax.linear_schedule(3e-3, 0, UPDATES))


def update(carry, key):
    weights, moments, now = carry

    def step(now, key):
        observations, state = now  # (devices, gates, 15)
        noise = jax.random.normal(key, (*observations.shape[:2], 6))
        keys, actions = jax.random.split(key, DEVICES), observations @ weights + WIDTH * noise
        *now, _, _, _, info = jax.vmap(env.step, (0, 0, 0, None))(keys, state, actions, params)
        advantages = info["rewards"] - info["rewards"].mean()  # one for each gate
        return tuple(now), (-jnp.einsum("dg,dgi,dga->ia", advantages, observations, noise), info)

    now, (gradients, info) = jax.lax.scan(step, now, jax.random.split(key, STEPS))
    change, moments = optimizer.update(gradients.mean(axis=0), moments)
    return (weights + change, moments, now), (info["returned_episode"], info["regret"])


weights, (first, later) = jnp.zeros((15, 6)), jax.random.split(jax.random.key(100))
start = (
    weights,
    optimizer.init(weights),
    jax.vmap(env.reset, (0, None))(jax.random.split(first, DEVICES), params),
)
(weights, *_), (ended, regrets) = jax.lax.scan(update, start, jax.random.split(later, UPDATES))
print("regret of the training's episodes:", regrets[ended].reshape(-1, DEVICES).mean(axis=1).round(2))

agent = as_agent(lambda observation: observation @ weights, gates)
result = run("SurfaceCalib-v0", agent, env={"distance": 5}, budget=1_000_000, seed=2000)
print(f"regret on a step at distance 5: {result.scores['regret']:.2f}")
