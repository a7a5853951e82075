"""A view of the gates over a JAX env, as pure functions."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.sparse import BCOO
from scipy import sparse

from ..arrays import Array, Matrix
from ..gates.slopes import ITERATIONS, TOLERANCE
from ..gates.view import MAX_MOVE, RADIUS, Algebra, ViewSettings, ViewState, make_view
from .env import Box, Env, JaxInfo, Params, State, is_over
from .tracing import rarely

_DENSE = 2**18  # entries up to which a dense product is faster


class PerGateState(NamedTuple):
    device: State
    view: ViewState  # of one device

    @property
    def time(self) -> jax.Array:
        """Windows since the reset."""
        return self.device.time


class PerGate:
    """`selfcal_gym.rl.PerGate` over one JAX env. Observations, actions and rewards have a row for each gate.

    The spaces are those of one gate. `done` is one flag for the device.
    Unless `truth=False`, `info` has the episode's `regret` and `harm` so far: read them where `done` is set.

    Args:
        env: from `make`.
        max_move, radius, reward, view, probes: as in `selfcal_gym.rl.PerGate`.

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
        probes: int = 1,
    ) -> None:
        if env.probes is not None:
            raise ValueError("give probes to PerGate, and not to its env")
        self.env = env
        self.problem = env.problem
        self.default_params = env.default_params
        self.settings = ViewSettings(view, max_move, radius, reward, probes)
        algebra = Algebra(BCOO.from_scipy_sparse, _fastest, _solve)
        self.view = make_view(env.problem, self.settings, env.problem.pairs is not None, algebra)
        self._schedule = env.schedule._replace(
            windows=self.view.windows, reads_reset=self.view.reads_reset, scored=env.truth
        )

    def observation_space(self, params: Params | None = None) -> Box:
        """The space of one gate's observation.

        Args:
            params: from `make`; by default the env's own.

        Returns:
            A box, as in `selfcal_gym.rl.GateView` or `RawView`.
        """
        return Box(float(self.view.low.min()), float(self.view.high.max()), self.view.low.shape)

    def action_space(self, params: Params | None = None) -> Box:
        """The space of one gate's action.

        Args:
            params: from `make`; by default the env's own.

        Returns:
            A box from -1 to 1.
        """
        return Box(-1, 1, (self.view.layout.action_size(self.problem.params_per_gate),))

    @functools.partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: Params | None = None) -> tuple[jax.Array, PerGateState]:
        """Start an episode.

        Args:
            key, params: as in `Env.reset`.

        Returns:
            The observations, with a row for each gate, and the state.
        """
        rates, device = self.env.start(key, params or self.default_params, self._schedule)
        view = self.view.start(device.control[None], rates)
        return self.view.observations(view)[0], PerGateState(device, view)

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: PerGateState, actions: Array, params: Params | None = None
    ) -> tuple[jax.Array, PerGateState, jax.Array, jax.Array, JaxInfo]:
        """Move every gate, and measure.

        Args:
            key, state, params: as in `Env.step`.
            actions: a row for each gate, from -1 to 1.

        Returns:
            The observations, the next state, the rewards, (gates,), `done` and `info`.
        """
        params = params or self.default_params
        shape = (self.problem.num_gates, *self.action_space().shape)
        if jnp.shape(actions) != shape:
            raise ValueError(f"actions must have shape {shape}, got {jnp.shape(actions)}")
        keys = jax.random.split(key, 2 + max(self.view.windows, 2))
        dtype = state.view.control.dtype
        unused = list(keys[:-1])

        def draw_signs(shape: tuple[int, ...]) -> jax.Array:
            return jax.random.rademacher(unused.pop(0), shape, dtype)

        view, probes = self.view.propose(state.view, jnp.asarray(actions, dtype)[None], draw_signs)
        noise_keys = jnp.stack(unused[: len(probes)])
        rates, device, info = self.env.run_batch(
            noise_keys, state.device, view.control.ravel(), probes[:, 0], params, self._schedule
        )
        view, rewards = self.view.update(view, rates[:, None], self.env.shots)

        observations = self.view.observations(view)[0]
        state = PerGateState(device, view)
        done = is_over(device, params)
        info |= {"truncated": done, "final_observation": observations}
        if self.env.autoreset:
            observations, state = rarely(done, lambda: self.reset(keys[-1], params), (observations, state))
        return observations, state, rewards[0], done, info


def _fastest(matrix: sparse.csr_array) -> Matrix:
    small = matrix.shape[0] * matrix.shape[1] <= _DENSE
    return jnp.asarray(matrix.toarray()) if small else BCOO.from_scipy_sparse(matrix)


def _solve(product: Callable[[jax.Array], jax.Array], values: jax.Array) -> jax.Array:
    return jax.scipy.sparse.linalg.cg(product, values, tol=TOLERANCE, maxiter=ITERATIONS)[0]
