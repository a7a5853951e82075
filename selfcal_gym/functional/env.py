"""Reset and step as pure functions."""

import copy
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .. import validation
from ..arrays import Array, PyTree
from ..circuits.device import CircuitDevice
from ..envs.base import CalibEnv
from ..envs.registration import env_factory, find_spec
from .clock import CLOCK, half_shots_at
from .drifts import motion_of
from .physics import PHYSICS
from .schedule import MAX_STEPS, Schedule, Totals
from .tracing import rarely

JaxInfo = dict[str, jax.Array]


class Box(NamedTuple):
    """A space, as gymnax has them."""

    low: float
    high: float
    shape: tuple[int, ...]
    dtype: jax.typing.DTypeLike = jnp.float32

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

    chip: PyTree  # the device; `None` if each reset draws its own
    action_scale: float | jax.Array
    max_steps_in_episode: int | jax.Array

    def replace(self, **changes: PyTree) -> "Params":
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
        now: the midpoint of the last window; `Env.clock` reads it.
        steps_left: until the budget is spent, if there is one.
        totals: behind the regret, if the episode counts it.
    """

    control: jax.Array  # (controls,)
    time: jax.Array  # steps since the reset
    drift: PyTree
    faults: PyTree
    chip: PyTree  # `None` if it is that of `Params`
    now: PyTree = None
    steps_left: PyTree = None
    totals: PyTree = None


def make(
    env_id: str, *, autoreset: bool = True, max_episode_steps: int | None = None, **arguments: Any
) -> tuple["Env", Params]:
    """Build an env for JAX. Its observations are folded: one rate for each group of detectors.

    Args:
        env_id: such as `"SurfaceCalib-v0"`, or one of `selfcal_gym.TASK_IDS`.
        autoreset: whether the step that ends an episode returns the next one's first observation and state.
        max_episode_steps: by default 1000, and no limit on a task, whose budget ends its episodes.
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
    if type(source.device) not in PHYSICS:
        raise ValueError(f"JAX cannot trace the device of {spec.id}, which is Python; use gymnasium.make")
    redrawn = isinstance(source.device, CircuitDevice) and source.device.device_seed is None
    # Envs share cached arrays, and JAX keeps an array's first precision even once float64 is switched on.
    source = copy.deepcopy(source)
    env = Env(source, limit, redrawn, autoreset, arguments.get("truth", True))
    return env, env.default_params


class Env:
    """The episodes of the Gymnasium env, with JAX's random numbers. Build it with `make`.

    An episode's drift, device and faults depend on the key of its reset alone, and shot noise on each step's.
    `info` holds `truncated`, `final_observation` and, unless `truth=False`, `true_rate` and `oracle_rate`.
    With a budget it has the episode's `regret` and `harm` so far too: read them where `done` is set.

    Args:
        source: the Gymnasium env that it follows.
        limit: the steps of an episode.
        redrawn: whether each reset draws a new device.
        autoreset, truth: as in `make`.

    Attributes:
        problem: all that an agent may know.
        shots: of each window.
        probes: the windows of a step, or `None` for one at the control itself.
        schedule: when an episode's batches run.
    """

    def __init__(self, source: CalibEnv, limit: int, redrawn: bool, autoreset: bool, truth: bool) -> None:
        device = source.device
        self.problem = source.problem
        self.shots = source.shots
        self.probes = source.probes
        windows = source.probes or 1
        self.schedule = Schedule(
            shots=source.shots,
            latency=device.latency,
            budget=source.budget,
            windows=windows,
            reset_windows=windows,
            reads_reset=True,
            scored=truth and source.budget is not None,
        )
        self.autoreset = autoreset
        self.truth = truth
        self._drift = motion_of(device.drift, self.problem.num_controls)
        self._physics = PHYSICS[type(device)](device, source.shots)
        self.default_params = Params(None if redrawn else self._physics.chip, source.action_scale, limit)

    def action_space(self, params: Params | None = None) -> Box:
        """The space of actions.

        Args:
            params: from `make`; by default the env's own.

        Returns:
            A box from -1 to 1 of shape (controls,), with `sample(key)`. With `probes=k` it has k + 1 rows.
        """
        rows = () if self.probes is None else (self.probes + 1,)
        return Box(-1, 1, (*rows, self.problem.num_controls))

    def observation_space(self, params: Params | None = None) -> Box:
        """The space of observations.

        Args:
            params: from `make`; by default the env's own.

        Returns:
            A box from 0 to 1, with an entry for each group of detectors and then of pairs. With
            `probes=k` it has k rows.
        """
        rows = () if self.probes is None else (self.probes,)
        return Box(
            0,
            1,
            (
                *rows,
                len(self._physics.share) + self.problem.num_pair_groups,
            ),
        )

    @functools.partial(jax.jit, static_argnums=0)
    def reset(self, key: jax.Array, params: Params | None = None) -> tuple[jax.Array, State]:
        """Start an episode.

        Args:
            key: draws its drift, and the first window's shot noise.
            params: from `make`; by default the env's own.

        Returns:
            The observation, (groups,), and the `State`.
        """
        rates, state = self.start(key, params or self.default_params, self.schedule)
        return rates if self.probes else rates[0], state

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: State, action: Array, params: Params | None = None
    ) -> tuple[jax.Array, State, jax.Array, jax.Array, JaxInfo]:
        """Move the control, and measure one window there, or one at each probe.

        Args:
            key: of the shot noise.
            state: from `reset` or the last step.
            action: as in the Gymnasium env, from -1 to 1.
            params: from `make`; by default the env's own.

        Returns:
            The observation, the next state, the reward, `done` and `info`.
        """
        params = params or self.default_params
        if jnp.shape(action) != self.action_space().shape:
            raise ValueError(f"action must have shape {self.action_space().shape}, got {jnp.shape(action)}")
        moves = params.action_scale * jnp.atleast_2d(jnp.clip(action, -1, 1))
        control = (state.control + moves[0]).clip(-1, 1)
        probes = (control + moves[1:]).clip(-1, 1) if self.probes else control[None]
        keys = jax.random.split(key, self.probes) if self.probes else key[None]
        time = state.time + 1
        rates, state, info = self.run_batch(keys, state, control, probes, params, self.schedule)
        state = state._replace(time=time)

        observation = rates if self.probes else rates[0]
        reward = -self._mean(rates.mean(axis=0))
        done = is_over(state, params)
        info |= {"truncated": done, "final_observation": observation}
        if self.autoreset:
            observation, state = rarely(
                done, lambda: self.reset(jax.random.fold_in(key, 0xE9D), params), (observation, state)
            )
        return observation, state, reward.astype(jnp.float32), done, info

    def apply(
        self, key: jax.Array, state: State, control: jax.Array, params: Params
    ) -> tuple[jax.Array, State, JaxInfo]:
        """Measure the next window at a control. It never resets.

        Args:
            key: of the shot noise.
            state: of the episode.
            control: (controls,).
            params: from `make`.

        Returns:
            The observation, the next state, and an `info` that has only exact rates.
        """
        state = self._later(state, self.schedule.latency + self.shots)
        observation, info = self._window(key, state, control, params, scored=False)
        return observation, state._replace(control=control, time=state.time + 1), info

    def start(self, key: jax.Array, params: Params, schedule: Schedule) -> tuple[jax.Array, State]:
        """As `reset`, for a view whose steps differ from the env's.

        Args:
            key, params: as in `reset`.
            schedule: the view's.

        Returns:
            The rates, with a row for each of the reset's windows, and the `State`.
        """
        drift, faults, chip, noise = jax.random.split(key, 4)
        clock = schedule.first_midpoint
        state = State(
            control=jnp.zeros(self.problem.num_controls),
            time=jnp.int32(0),
            drift=self._drift.start(drift, clock),
            faults=self._physics.start(faults, clock),
            chip=None if params.chip else self._physics.draw_chip(chip),
            now=CLOCK.start(clock),
            steps_left=jnp.int32(schedule.steps) if schedule.budget else None,
        )
        windows = schedule.reset_windows
        keys = jax.random.split(noise, windows) if windows > 1 else noise[None]
        probes = jnp.zeros((windows, self.problem.num_controls))
        rates, state, truths = self._windows(keys, state, probes, params, schedule.scored)
        if schedule.scored:
            state = state._replace(totals=Totals.zero().plus(float(schedule.reset_cost), truths))
        return rates, state

    def run_batch(
        self,
        keys: jax.Array,
        state: State,
        control: jax.Array,
        probes: jax.Array,
        params: Params,
        schedule: Schedule,
    ) -> tuple[jax.Array, State, JaxInfo]:
        """Let the latency pass at a control, and then measure each probe in turn. It never resets.

        Args:
            keys: of each window's shot noise.
            state, params, schedule: as in `start`.
            control, probes: (controls,) and (windows, controls).

        Returns:
            The rates, with a row for each window; the next state; and an `info` of exact rates and scores.
        """
        before = state._replace(control=control, time=state.time + len(probes))
        first = self._later(before, schedule.latency + self.shots)
        rates, state, info = self._windows(keys, first, probes, params, schedule.scored)
        if schedule.budget:
            state = state._replace(steps_left=state.steps_left - 1)
        if not schedule.scored:
            return rates, state, info

        only_holds = (state.steps_left <= 0) & bool(schedule.rest) if schedule.budget else False
        totals = state.totals.plus(jnp.where(only_holds, 0, float(len(probes) * self.shots)), info)
        if schedule.latency or schedule.rest:
            waiting = self._later(before, (schedule.latency + self.shots) / 2)
            held = self._truths(waiting, self.expected_rates(waiting, control, params), params, True)
            totals = totals.plus(jnp.where(only_holds, float(schedule.rest), float(schedule.latency)), held)
        del info["fixed_rate"]
        return rates, state._replace(totals=totals), info | totals.scores()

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

    def clock(self, state: State) -> np.ndarray:
        """The time since the reset. Call it outside `jit`.

        Args:
            state: of an episode, or of a batch.

        Returns:
            Shots, as exact NumPy integers.
        """
        return (half_shots_at(state.now) + self.shots) // 2

    def _drifted(self, state: State) -> jax.Array:
        return self._drift.setpoint(state.drift, state.now).clip(-1, 1) * self._physics.drifting

    def _mean(self, rates: jax.Array) -> jax.Array:
        return jnp.dot(rates[: len(self._physics.share)], self._physics.share, precision="highest")

    def _later(self, state: State, shots: float) -> State:
        return state._replace(
            drift=self._drift.advance(state.drift, shots),
            faults=self._physics.advance(state.faults, shots),
            now=CLOCK.advance(state.now, shots),
        )

    def _windows(
        self, keys: jax.Array, state: State, probes: jax.Array, params: Params, scored: bool
    ) -> tuple[jax.Array, State, JaxInfo]:
        """Measure the first probe now, and the others after it. The exact rates are means over all."""

        def next_window(state: State, given: PyTree) -> tuple[State, PyTree]:
            key, probe = given
            state = self._later(state, self.shots)
            return state, self._window(key, state, probe, params, scored)

        rates, truths = self._window(keys[0], state, probes[0], params, scored)
        if len(probes) == 1:
            return rates[None], state, truths
        state, (later_rates, later_truths) = jax.lax.scan(next_window, state, (keys[1:], probes[1:]))
        means = {name: (truths[name] + later_truths[name].sum()) / len(probes) for name in truths}
        return jnp.concatenate([rates[None], later_rates]), state, means

    def _window(
        self, key: jax.Array, state: State, probe: jax.Array, params: Params, scored: bool
    ) -> tuple[jax.Array, JaxInfo]:
        offsets = probe - self._drifted(state)
        measured, exact = self._physics.measure(key, params.chip or state.chip, state.faults, offsets)
        return measured.astype(jnp.float32), self._truths(state, exact, params, scored)

    def _truths(self, state: State, exact: jax.Array, params: Params, scored: bool) -> JaxInfo:
        if not self.truth:
            return {}
        oracle = self._physics.exact(params.chip or state.chip, state.faults, None)
        truths = {"true_rate": self._mean(exact), "oracle_rate": self._mean(oracle)}
        return truths | ({"fixed_rate": self.fixed_rate(state, params)} if scored else {})


def is_over(state: State, params: Params) -> jax.Array:
    """Whether the episode has reached its limit of steps, or spent its budget."""
    is_spent = state.steps_left is not None and state.steps_left <= 0
    return (state.time >= params.max_steps_in_episode) | is_spent
