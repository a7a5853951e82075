"""The gate view as pure functions."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.sparse import BCOO

from ..gates.model import LIMIT, MAX_MOVE, RADIUS, GateModel, GateState
from ..gates.slopes import ITERATIONS, TOLERANCE, Slopes
from .env import Box, Env, Params, State
from .tracing import rarely

_NO_GAP = 1e-7  # a smaller excess rate is the rounding of single precision


class PerGateState(NamedTuple):
    device: State
    view: GateState  # of one device
    excess: Any = (0.0, 0.0)  # of the probes and of doing nothing, summed over the episode: hidden truth

    @property
    def time(self) -> jax.Array:
        """Windows since the reset."""
        return self.device.time


class PerGate:
    """`selfcal_gym.rl.PerGate` over one JAX env. Observations, actions and rewards have a row for each gate.

    The spaces are those of one gate. A step takes two windows, and `done` is one flag for the device.
    Unless `truth=False`, `info` has the episode's `regret` so far: read it where `done` is set.

    Attributes:
        view: its pure functions `start`, `observations`, `probes` and `update`, which need no env.
    """

    def __init__(
        self, env: Env, *, max_move: float = MAX_MOVE, radius: float = RADIUS, reward: str = "slope"
    ) -> None:
        self.env, self.problem, self.default_params = env, env.problem, env.default_params
        slopes = Slopes(env.problem, BCOO.from_scipy_sparse, _solve, env.problem.pairs is not None)
        self.view = GateModel(env.problem, slopes, max_move, radius, reward)
        self.settings = {"max_move": max_move, "radius": radius}

    def observation_space(self, params: Params | None = None) -> Box:
        return Box(-LIMIT, LIMIT, self.view.shapes[0])

    def action_space(self, params: Params | None = None) -> Box:
        return Box(-1, 1, self.view.shapes[1])

    @functools.partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: Params | None = None) -> tuple[jax.Array, PerGateState]:
        device = self.env.reset(key, params)[1]
        view = self.view.start(device.control[None])
        return self.view.observations(view)[0], PerGateState(device, view, jnp.zeros(2))

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: PerGateState, actions: Any, params: Params | None = None
    ) -> tuple[Any, ...]:
        params, shape = params or self.default_params, (self.problem.num_gates, *self.view.shapes[1])
        if jnp.shape(actions) != shape:
            raise ValueError(f"actions must have shape {shape}, got {jnp.shape(actions)}")
        dither, first, second, restart = jax.random.split(key, 4)
        signs = jax.random.rademacher(dither, state.view.control.shape, state.view.control.dtype)
        view, probes = self.view.probes(state.view, jnp.asarray(actions, signs.dtype)[None], signs)
        plus, between, before = self.env.apply(first, state.device, probes[0, 0], params)
        minus, device, after = self.env.apply(second, between, probes[1, 0], params)
        view, rewards = self.view.update(view, plus[None], minus[None], self.env.shots)
        info, excess = {name: (before[name] + after[name]) / 2 for name in before}, jnp.asarray(state.excess)
        if info:
            fixed = sum(self.env.fixed_rate(each, params) for each in (between, device)) / 2
            excess += jnp.stack([info["true_rate"], fixed]) - info["oracle_rate"]
            drifted = excess[1] > _NO_GAP * device.time
            info["regret"] = jnp.where(drifted, excess[0] / jnp.where(drifted, excess[1], 1), jnp.nan)
        observations, state = self.view.observations(view)[0], PerGateState(device, view, excess)
        done = device.time >= params.max_steps_in_episode
        info |= {"truncated": done, "final_observation": observations}
        if self.env.autoreset:
            observations, state = rarely(done, lambda: self.reset(restart, params), (observations, state))
        return observations, state, rewards[0], done, info


def _solve(product: Callable[[jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    return jax.scipy.sparse.linalg.cg(product, values, tol=TOLERANCE, maxiter=ITERATIONS)[0]
