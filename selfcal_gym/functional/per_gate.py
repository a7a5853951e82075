"""The gate view as pure functions."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.sparse import BCOO

from ..gates.levels import Levels
from ..gates.model import LIMIT, MAX_MOVE, RADIUS, GateModel, GateState
from ..gates.raw import MAX_LEVEL, RawModel, RawState, view_settings
from ..gates.slopes import ITERATIONS, TOLERANCE, Slopes
from .env import Box, Env, Params, State
from .tracing import rarely

_DENSE = 2**18  # entries up to which a dense product is faster
_NO_GAP = 1e-7  # a smaller excess rate is the rounding of single precision


class PerGateState(NamedTuple):
    device: State
    view: GateState | RawState  # of one device
    excess: Any = (0.0, 0.0)  # of the probes and of doing nothing, summed over the episode: hidden truth

    @property
    def time(self) -> jax.Array:
        """Windows since the reset."""
        return self.device.time


class PerGate:
    """`selfcal_gym.rl.PerGate` over one JAX env. Observations, actions and rewards have a row for each gate.

    The spaces are those of one gate. A step takes two windows, or one with `view="raw"`.
    `done` is one flag for the device.
    Unless `truth=False`, `info` has the episode's `regret` so far: read it where `done` is set.

    Args:
        env: from `make`.
        max_move, radius, reward, view: as in `selfcal_gym.rl.PerGate`.

    Attributes:
        view: its pure functions, such as `start`, `observations` and `update`, which need no env.
    """

    def __init__(
        self,
        env: Env,
        *,
        max_move: float = MAX_MOVE,
        radius: float = RADIUS,
        reward: str = "slope",
        view: str = "dithered",
    ) -> None:
        self.env, self.problem, self.default_params = env, env.problem, env.default_params
        self.settings, pairs = view_settings(view, max_move, radius, reward), env.problem.pairs is not None
        self._raw = view == "raw"
        self.view: Any
        if self._raw:
            self.view = RawModel(env.problem, Levels(env.problem, _matrix, pairs), max_move)
        else:
            slopes = Slopes(env.problem, BCOO.from_scipy_sparse, _solve, pairs)
            self.view = GateModel(env.problem, slopes, max_move, radius, reward)

    def observation_space(self, params: Params | None = None) -> Box:
        """The space of one gate's observation.

        Args:
            params: from `make`; by default the env's own.

        Returns:
            A box, as in `selfcal_gym.rl.GateView` or `RawView`.
        """
        limit = MAX_LEVEL if self._raw else LIMIT
        return Box(-limit, limit, self.view.shapes[0])

    def action_space(self, params: Params | None = None) -> Box:
        """The space of one gate's action.

        Args:
            params: from `make`; by default the env's own.

        Returns:
            A box from -1 to 1.
        """
        return Box(-1, 1, self.view.shapes[1])

    @functools.partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: Params | None = None) -> tuple[jax.Array, PerGateState]:
        """Start an episode.

        Args:
            key, params: as in `Env.reset`.

        Returns:
            The observations, with a row for each gate, and the state.
        """
        rates, device = self.env.reset(key, params)
        control = device.control[None]
        view = self.view.start(control, rates[None]) if self._raw else self.view.start(control)
        return self.view.observations(view)[0], PerGateState(device, view, jnp.zeros(2))

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: PerGateState, actions: Any, params: Params | None = None
    ) -> tuple[Any, ...]:
        """Move every gate, and measure.

        Args:
            key, state, params: as in `Env.step`.
            actions: a row for each gate, from -1 to 1.

        Returns:
            The observations, the next state, the rewards, (gates,), `done` and `info`.
        """
        params, shape = params or self.default_params, (self.problem.num_gates, *self.view.shapes[1])
        if jnp.shape(actions) != shape:
            raise ValueError(f"actions must have shape {shape}, got {jnp.shape(actions)}")
        *keys, restart = jax.random.split(key, 4)
        actions = jnp.asarray(actions, state.view.control.dtype)[None]
        view, rewards, windows = (self._move if self._raw else self._dither)(keys, state, actions, params)
        devices, infos = zip(*windows, strict=True)
        info = {name: sum(each[name] for each in infos) / len(infos) for name in infos[0]}
        device, excess = devices[-1], jnp.asarray(state.excess)
        if info:
            fixed = sum(self.env.fixed_rate(each, params) for each in devices) / len(devices)
            excess += jnp.stack([info["true_rate"], fixed]) - info["oracle_rate"]
            drifted = excess[1] > _NO_GAP * device.time
            info["regret"] = jnp.where(drifted, excess[0] / jnp.where(drifted, excess[1], 1), jnp.nan)
        observations, state = self.view.observations(view)[0], PerGateState(device, view, excess)
        done = device.time >= params.max_steps_in_episode
        info |= {"truncated": done, "final_observation": observations}
        if self.env.autoreset:
            observations, state = rarely(done, lambda: self.reset(restart, params), (observations, state))
        return observations, state, rewards[0], done, info

    def _dither(self, keys: list[jax.Array], state: PerGateState, actions: jax.Array, params: Params) -> Any:
        """The view's next state, the rewards, and the device's state and `info` after each window."""
        signs = jax.random.rademacher(keys[0], state.view.control.shape, actions.dtype)
        view, probes = self.view.probes(state.view, actions, signs)
        plus, between, before = self.env.apply(keys[1], state.device, probes[0, 0], params)
        minus, device, after = self.env.apply(keys[2], between, probes[1, 0], params)
        view, rewards = self.view.update(view, plus[None], minus[None], self.env.shots)
        return view, rewards, [(between, before), (device, after)]

    def _move(self, keys: list[jax.Array], state: PerGateState, actions: jax.Array, params: Params) -> Any:
        view = self.view.moved(state.view, actions)
        rates, device, info = self.env.apply(keys[0], state.device, view.control.ravel(), params)
        return *self.view.update(view, rates[None]), [(device, info)]


def _matrix(matrix: Any) -> Any:
    small = matrix.shape[0] * matrix.shape[1] <= _DENSE
    return jnp.asarray(matrix.toarray()) if small else BCOO.from_scipy_sparse(matrix)


def _solve(product: Callable[[jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    return jax.scipy.sparse.linalg.cg(product, values, tol=TOLERANCE, maxiter=ITERATIONS)[0]
