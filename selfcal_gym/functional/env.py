"""Reset and step as pure functions."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .. import validation
from ..circuits.device import CircuitDevice
from ..envs.registration import env_factory, find_spec
from ..rydberg.device import RydbergDevice
from ..transmon.device import TransmonDevice
from .circuit import CircuitPhysics
from .clock import Timing
from .drifts import motion_of
from .rydberg import RydbergPhysics
from .tracing import rarely
from .transmon import TransmonPhysics

MAX_STEPS = 2**31 - 1

_PHYSICS: dict[type, Any] = {
    CircuitDevice: CircuitPhysics,
    TransmonDevice: TransmonPhysics,
    RydbergDevice: RydbergPhysics,
}


class Box(NamedTuple):
    """A space, as gymnax has them."""

    low: float
    high: float
    shape: tuple[int, ...]
    dtype: Any = jnp.float32

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, value: jax.Array) -> jax.Array:
        return jnp.all((value >= self.low) & (value <= self.high)) & (jnp.shape(value) == self.shape)


class Params(NamedTuple):
    """What may change without a new compilation, and be differentiated.

    Attributes:
        chip: the device's hidden numbers.
        action_scale: the most that one step moves a control.
        max_steps_in_episode: after which `done` is set.
    """

    chip: Any  # the device; `None` if each reset draws its own
    action_scale: Any
    max_steps_in_episode: Any

    def replace(self, **changes: Any) -> "Params":
        """A changed copy, as gymnax's parameters make.

        Args:
            **changes: new values of the fields.

        Returns:
            The new `Params`.
        """
        return self._replace(**changes)


class State(NamedTuple):
    """An episode so far. All but `control` and `time` is hidden truth.

    Attributes:
        control: (controls,).
        time: in steps.
        drift, faults, chip: the state of the setpoint, of the moving floors and bursts, and of the device.
    """

    control: jax.Array  # (controls,)
    time: jax.Array  # steps since the reset
    drift: Any
    faults: Any
    chip: Any  # `None` if it is that of `Params`


def make(
    env_id: str, *, autoreset: bool = True, max_episode_steps: int | None = None, **arguments: Any
) -> tuple["Env", Params]:
    """Build an env for JAX. Its observations are folded: one rate for each group of detectors.

    Args:
        env_id: such as `"SurfaceCalib-v0"`.
        autoreset: whether the step that ends an episode returns the next one's first observation and state.
        max_episode_steps: by default 1000.
        **arguments: those of `gymnasium.make`.

    Returns:
        The env and its parameters. `env.reset(key, params)` gives `(observation, state)`, and `env.step(key,
        state, action, params)` gives `(observation, state, reward, done, info)`.

    >>> env, params = make("SurfaceCalib-v0", distance=3)
    >>> env.action_space(params).shape
    (205,)
    """
    spec = find_spec(env_id)
    if arguments.get("render_mode") is not None or arguments.pop("fold", True) is not True:
        raise ValueError("the JAX envs are always folded, and cannot render; use gymnasium.make for that")
    if arguments.get("record") is not None:
        raise ValueError("the JAX envs cannot replay a record, which is read as it plays; use gymnasium.make")
    limit = spec.max_episode_steps or -1 if max_episode_steps is None else max_episode_steps
    limit = MAX_STEPS if limit == -1 else validation.integer("max_episode_steps", limit, 1, MAX_STEPS)
    autoreset = validation.choice("autoreset", autoreset, (False, True))
    source = env_factory(spec)(**arguments)
    if type(source.device) not in _PHYSICS:
        raise ValueError(f"JAX cannot trace the device of {spec.id}, which is Python; use gymnasium.make")
    redrawn = isinstance(source.device, CircuitDevice) and source.device.device_seed is None
    env = Env(source, limit, redrawn, autoreset, arguments.get("truth", True))
    return env, env.default_params


class Env:
    """The episodes of the Gymnasium env, with JAX's random numbers. Build it with `make`.

    An episode's drift, device and faults depend on the key of its reset alone, and shot noise on each step's.
    `info` holds `truncated`, `final_observation` and, unless `truth=False`, `true_rate` and `oracle_rate`.

    Args:
        source: the Gymnasium env that it follows.
        limit: the steps of an episode.
        redrawn: whether each reset draws a new device.
        autoreset, truth: as in `make`.

    Attributes:
        problem: all that an agent may know.
        shots: measured in each step.
    """

    def __init__(self, source: Any, limit: int, redrawn: bool, autoreset: bool, truth: bool) -> None:
        device = source.device
        self.problem, self.shots = source.problem, source.shots
        self._timing = Timing(source.shots, device.latency)
        self.autoreset, self._truth = autoreset, truth
        self._drift = motion_of(device.drift, self.problem.num_controls, self._timing)
        self._physics = _PHYSICS[type(device)](device, self._timing)
        self.default_params = Params(None if redrawn else self._physics.chip, source.action_scale, limit)

    def action_space(self, params: Params | None = None) -> Box:
        """The space of actions.

        Args:
            params: from `make`; by default the env's own.

        Returns:
            A box from -1 to 1 of shape (controls,), with `sample(key)`.
        """
        return Box(-1, 1, (self.problem.num_controls,))

    def observation_space(self, params: Params | None = None) -> Box:
        """The space of observations.

        Args:
            params: from `make`; by default the env's own.

        Returns:
            A box from 0 to 1, with an entry for each group of detectors and then of pairs.
        """
        return Box(0, 1, (len(self._physics.share) + self.problem.num_pair_groups,))

    @functools.partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: Params | None = None) -> tuple[jax.Array, State]:
        """Start an episode.

        Args:
            key: draws its drift, and the first window's shot noise.
            params: from `make`; by default the env's own.

        Returns:
            The observation, (groups,), and the `State`.
        """
        params = params or self.default_params
        drift, faults, chip, noise = jax.random.split(key, 4)
        control = jnp.zeros(self.problem.num_controls)
        own = None if params.chip else self._physics.draw_chip(chip)
        state = State(control, jnp.int32(0), self._drift.start(drift), self._physics.start(faults), own)
        return self._measure(noise, state, params)[0], state

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: State, action: Any, params: Params | None = None
    ) -> tuple[Any, ...]:
        """Move the control, and measure one window.

        Args:
            key: of the shot noise.
            state: from `reset` or the last step.
            action: (controls,), from -1 to 1.
            params: from `make`; by default the env's own.

        Returns:
            The observation, the next state, the reward, `done` and `info`.
        """
        params = params or self.default_params
        if jnp.shape(action) != state.control.shape:
            raise ValueError(f"action must have shape {state.control.shape}, got {jnp.shape(action)}")
        control = (state.control + params.action_scale * jnp.clip(action, -1, 1)).clip(-1, 1)
        observation, state, info = self.apply(key, state, control, params)
        reward, done = -self._mean(observation), state.time >= params.max_steps_in_episode
        info |= {"truncated": done, "final_observation": observation}
        if self.autoreset:
            observation, state = rarely(
                done, lambda: self.reset(jax.random.fold_in(key, 0xE9D), params), (observation, state)
            )
        return observation, state, reward.astype(jnp.float32), done, info

    def apply(
        self, key: jax.Array, state: State, control: jax.Array, params: Params
    ) -> tuple[jax.Array, State, dict[str, Any]]:
        """Measure the next window at a control. It never resets.

        Args:
            key: of the shot noise.
            state: of the episode.
            control: (controls,).
            params: from `make`.

        Returns:
            The observation, the next state, and an `info` that has only exact rates.
        """
        drift, faults = self._drift.advance(state.drift), self._physics.advance(state.faults)
        state = State(control, state.time + 1, drift, faults, state.chip)
        observation, exact = self._measure(key, state, params)
        oracle = self._physics.exact(params.chip or state.chip, faults, None)
        info = {"true_rate": self._mean(exact), "oracle_rate": self._mean(oracle)}
        return observation, state, info if self._truth else {}

    def setpoint(self, state: State) -> jax.Array:
        """The best control in the last window. It is hidden truth.

        Args:
            state: of the episode.

        Returns:
            (controls,).
        """
        return self._drifted(state) + self._physics.best(state.faults)

    def expected_rates(self, state: State, control: jax.Array, params: Params | None = None) -> jax.Array:
        """The exact rates that a control would have had in the last window. They are hidden truth.

        Args:
            state: of the episode.
            control: (controls,).
            params: from `make`; by default the env's own.

        Returns:
            One for each group of detectors: (groups,).
        """
        chip = (params or self.default_params).chip or state.chip
        return self._physics.exact(chip, state.faults, control - self._drifted(state))

    def fixed_rate(self, state: State, params: Params | None = None) -> jax.Array:
        """The exact mean rate that doing nothing would have had in the last window.

        Args:
            state: of the episode.
            params: from `make`; by default the env's own.

        Returns:
            A scalar.
        """
        return self._mean(self.expected_rates(state, jnp.zeros_like(state.control), params))

    def clock(self, state: State) -> Any:
        """The time since the reset. Call it outside `jit`.

        Args:
            state: of an episode, or of a batch.

        Returns:
            Shots, as exact NumPy integers.
        """
        return np.asarray(state.time, np.int64) * self._timing.stride + self.shots

    def _drifted(self, state: State) -> jax.Array:
        return self._drift.setpoint(state.drift, state.time).clip(-1, 1) * self._physics.drifting

    def _mean(self, rates: jax.Array) -> jax.Array:
        return jnp.dot(rates[: len(self._physics.share)], self._physics.share, precision="highest")

    def _measure(self, key: jax.Array, state: State, params: Params) -> tuple[jax.Array, jax.Array]:
        offsets = state.control - self._drifted(state)
        measured, exact = self._physics.measure(key, params.chip or state.chip, state.faults, offsets)
        return measured.astype(jnp.float32), exact
