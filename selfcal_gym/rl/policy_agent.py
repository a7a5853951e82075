"""A trained policy as an agent, which the harness can score and a lab can run."""

import hashlib
from typing import Any

import cloudpickle
import numpy as np

from .. import validation
from ..agent import tell
from ..device import MAX_SHOTS
from ..envs import moved
from ..gates.padding import joined, padded
from ..gates.raw import kinds_of
from ..problem import Problem
from .detach import detached
from .gate_view import GateView
from .policies import Policy
from .raw_view import RawView
from .stages import Episode
from .training_setup import setup_of


def as_agent(
    policy: Any,
    env: Any,
    *,
    shots: int | None = None,
    batched: bool | None = None,
    deterministic: bool = True,
) -> "PolicyFactory":
    """An agent factory, `(problem, seed) -> Agent`, for a policy and the env that it was trained on.

    Args:
        policy: a Stable-Baselines3 model, recurrent or not; a torch module; or a function from observation
            to action. A recurrent function or module takes `(observations, state)`, with a row for each gate,
            and returns `(actions, state)`. The state starts as `None`. If it has the keyword `rng` too, it
            gets the agent's NumPy generator to draw its probes from.
        env: a Gymnasium, PettingZoo or JAX env of this project. The agent applies its wrappers and settings
            to the rates that it is told, with their statistics frozen.
        shots: for each probe; by default those of `env`.
        batched: whether a function takes rows of observations, (rows, ...), or one at a time. It is needed
            only for a function that takes both, and acts differently on them.
        deterministic: `False` samples a Stable-Baselines3 model's actions, from the agent's seed. On the raw
            view a policy may need that noise to probe.

    Returns:
        The factory, for `selfcal_benchmarks.run` and `rank`. It holds a copy of the policy, and no device.

    >>> import gymnasium
    >>> from selfcal_gym.rl import PerGate
    >>> envs = PerGate(gymnasium.make("SurfaceCalib-v0"))
    >>> factory = as_agent(lambda row: [*(-0.1 * row[1:6]), 0], envs)
    >>> factory(envs.problem, 0).ask().shape
    (2, 205)
    """
    return PolicyFactory(policy, env, shots, batched, deterministic)


class PolicyFactory:
    """A trained policy, with the wrappers that it was trained behind.

    Attributes:
        problem: the one that it was trained on. A flat policy fits only problems of that size; a gate
            policy fits any, since gates of another size are padded or taken in pieces.
        fingerprint: changes with the weights, the wrappers and the settings.
    """

    def __init__(
        self,
        policy: Any,
        env: Any,
        shots: int | None = None,
        batched: bool | None = None,
        deterministic: bool = True,
    ) -> None:
        setup, batched = setup_of(env, policy), validation.choice("batched", batched, (None, False, True))
        self.problem, self.action_scale, self.absolute = setup.problem, setup.action_scale, setup.absolute
        self.shots = setup.shots if shots is None else validation.integer("shots", shots, 1, MAX_SHOTS)
        self.view_settings, self.stages = setup.view_settings, setup.stages
        shape, action_shape = setup.shapes
        kinds = (
            batched,
            not self.view_settings,
            validation.choice("deterministic", deterministic, (False, True)),
        )
        self.policy = Policy(policy, shape, action_shape, setup.vector, *kinds)
        window = self.shots, self.action_scale, self.absolute
        reading = self.view_settings, self.stages, batched, self.problem.num_pair_groups
        settings = self.policy.digest, *window, *reading
        self.fingerprint = hashlib.sha256(cloudpickle.dumps(settings)).hexdigest()
        trial = self(self.problem, 0)  # so that what cannot run without the env says so now
        columns = self.problem.num_detectors + self.problem.num_pair_groups
        tell(trial, np.zeros((len(trial.ask()), columns)), self.problem)

    def __call__(self, problem: Problem, seed: int | None = None) -> "PolicyAgent":
        self.check_problem(problem)
        hears = self.problem.num_pair_groups and problem.num_pair_groups
        return (PairPolicyAgent if hears else PolicyAgent)(self, problem, seed)

    def check_problem(self, problem: Problem) -> None:
        """Raise `ValueError` if the policy does not fit `problem`."""
        trained, given = (_size(each, self.problem.pairs is not None) for each in (self.problem, problem))
        if trained != given and not self.view_settings:
            raise ValueError(f"this policy was trained for {trained}, and cannot run on {given}")


class PolicyAgent:
    """Each `ask` is one step of the policy. A flat or raw policy first asks for the window of the reset."""

    def __init__(self, factory: PolicyFactory, problem: Problem, seed: int | None) -> None:
        self.problem, self.shots = problem, factory.shots
        self._scale, self._absolute = factory.action_scale, factory.absolute
        self._policy, self._stages = detached((factory.policy, factory.stages), "the policy")
        rng = np.random.default_rng(None if seed is None else validation.integer("seed", seed, 0))
        self._episode = Episode(problem, rng, np.zeros((1, problem.num_controls)))
        settings, pairs = factory.view_settings, isinstance(self, PairPolicyAgent)
        self._view: GateView | RawView | None = None
        if settings and settings.get("view") == "raw":
            kinds = kinds_of(factory.problem)
            self._view = RawView(problem, max_move=settings["max_move"], pairs=pairs, kinds=kinds)
        elif settings:
            self._view = GateView(problem, **settings, pairs=pairs)
        self._probes, self._state, self._started = self._episode.control, None, False
        self._trained = factory.problem.params_per_gate
        if isinstance(self._view, GateView):
            self._act_on(self._view)

    def ask(self) -> np.ndarray:
        return self._probes.copy()

    def tell(self, rates: Any) -> None:
        self._hear(validation.rates(rates, (len(self._probes), self.problem.num_detectors)))

    def _hear(self, rates: np.ndarray) -> None:
        rates = rates.astype(np.float32)  # as an env observes them
        if isinstance(self._view, RawView):
            self._view.update(rates)
            self._act_raw(self._view)
            return
        if self._view is not None:
            self._view.update(rates[:1], rates[1:], np.array([self.shots]))
            self._act_on(self._view)
            return
        if not self._started:
            first_rate = rates[:, : self.problem.num_detectors].mean(dtype=np.float64)
            self._episode.first_rate, self._started = float(first_rate), True
        for control, window in zip(self._probes, rates, strict=True):
            self._episode.control = control[None]
            observations = self._passed_up(window[None])
        self._act(observations)

    def recommend(self) -> np.ndarray:
        """The centre of the next probes for a gate policy, and the next control for a flat one."""
        return self._probes[-1].copy() if self._view is None else self._view.control[0]

    def _passed_up(self, observation: np.ndarray) -> list[np.ndarray]:
        observations = [observation]
        for stage in reversed(self._stages):
            observations = stage.observations(observations, self._episode)
        return observations

    def _actions(self, observations: list[np.ndarray]) -> list[np.ndarray]:
        action, self._state = self._policy(observations[0], self._state, self._episode.rng)
        actions = [action]
        for stage in self._stages:
            actions = stage.actions(actions, self._episode)
        return actions

    def _act_on(self, view: GateView) -> None:
        actions = self._on_pieces(padded(view.observations(), self._trained))
        self._probes = view.probes(joined(actions, self.problem.params_per_gate), self._episode.rng)[:, 0]

    def _act_raw(self, view: RawView) -> None:
        actions = self._on_pieces(padded(view.observations(), self._trained, len(view.kinds), 1))
        self._probes = view.move(joined(actions, self.problem.params_per_gate, dithers=False))

    def _on_pieces(self, pieces: np.ndarray) -> np.ndarray:
        return self._actions(self._passed_up(np.concatenate(pieces)))[0].reshape(*pieces.shape[:2], -1)

    def _act(self, observations: list[np.ndarray]) -> None:
        controls = [self._episode.control]
        for action in self._actions(observations):
            control = moved(controls[-1], action, self._scale, self._absolute)
            controls.append(control.clip(*self.problem.bounds))
        self._probes = np.concatenate(controls[1:])


class PairPolicyAgent(PolicyAgent):
    """That of a policy that was trained with pairs, on a problem that has them."""

    def tell(self, rates: Any, pairs: Any = None) -> None:
        rows, groups = len(self._probes), self.problem.num_pair_groups
        rates = validation.rates(rates, (rows, self.problem.num_detectors))
        if pairs is not None:
            rates = np.hstack([rates, validation.rates(pairs, (rows, groups), "pairs")])
        elif self._view is None:
            raise ValueError("this policy was trained on rates and pairs; tell it both")
        self._hear(rates)


def _size(problem: Problem, pairs: bool) -> str:
    groups = problem.detector_group.max() + 1
    more = f", with {problem.num_pair_groups} groups of pairs" * pairs
    return f"{problem.num_controls} controls and {problem.num_detectors} detectors in {groups} groups{more}"
