"""A JAX env as an environment of gymnax. It imports gymnax."""

import copy
import functools
from typing import TypeVar

import jax
import jax.numpy as jnp
from gymnax.environments import spaces
from gymnax.environments.environment import Environment

from ..arrays import Array, PyTree
from .env import Box, Env, JaxInfo, Params
from .per_gate import PerGate

_Source = TypeVar("_Source", bound=Env | PerGate)


class GymnaxEnv(Environment):
    """`step` has gymnax's six results, and always resets. Episodes truncate, and never terminate.

    A gymnax reward is one number. So over `PerGate` it is the mean of the gates', which are in
    `info["rewards"]`, and the spaces have a row for each gate.

    Attributes:
        source: the env inside.
        problem: all that an agent may know.
    """

    def __init__(self, source: Env | PerGate) -> None:
        if not isinstance(source, Env | PerGate):
            raise ValueError(f"to_gymnax needs the env of functional.make, or a PerGate; got {source!r:.80}")
        self.source = source
        self.problem = source.problem
        self._rows = (source.problem.num_gates,) if isinstance(source, PerGate) else ()
        self._plain, self._resetting = (_with_autoreset(source, wanted) for wanted in (False, True))

    @property
    def default_params(self) -> Params:
        return self.source.default_params

    @property
    def supports_transition_gradients(self) -> bool:
        return True

    @property
    def num_actions(self) -> int:
        return self.source.action_space().shape[0]

    def action_space(self, params: Params | None = None) -> spaces.Box:
        return self._space(self.source.action_space(params))

    def observation_space(self, params: Params | None = None) -> spaces.Box:
        return self._space(self.source.observation_space(params))

    def reset_env(self, key: jax.Array, params: Params) -> tuple[jax.Array, PyTree]:
        return self.source.reset(key, params)

    def step_env(self, key: jax.Array, state: PyTree, action: Array, params: Params) -> tuple[PyTree, ...]:
        return self._results(*self._plain.step(key, state, action, params))

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: PyTree, action: Array, params: Params | None = None
    ) -> tuple[PyTree, ...]:
        """As gymnax's own, which would compute a whole reset in every step."""
        *results, info = self._results(*self._resetting.step(key, state, action, params))
        return *results, info["truncated"], info

    def is_terminated(self, state: PyTree, params: Params) -> jax.Array:
        return jnp.bool_(False)

    def _results(
        self, observation: jax.Array, state: PyTree, reward: jax.Array, done: jax.Array, info: JaxInfo
    ) -> tuple[PyTree, ...]:
        info |= {"terminated": jnp.zeros_like(done)} | ({"rewards": reward} if self._rows else {})
        if not self.transition_gradients_enabled:
            observation, state = jax.lax.stop_gradient((observation, state))
        return observation, state, reward.mean(), info["terminated"], info

    def _space(self, box: Box) -> spaces.Box:
        return spaces.Box(box.low, box.high, (*self._rows, *box.shape), box.dtype)


def _with_autoreset(env: _Source, wanted: bool) -> _Source:
    env = copy.copy(env)
    if isinstance(env, PerGate):
        env.env = _with_autoreset(env.env, wanted)
    elif isinstance(env, Env):
        env.autoreset = wanted
    return env
