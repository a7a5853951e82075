"""A trained policy as an agent, which the harness can score and a lab can run."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import validation
from ..agent import tell
from ..device import MAX_SHOTS
from ..envs.actions import control_and_probes
from ..envs.wrapper_stack import AnyEnv
from ..gates.padding import Layout
from ..gates.raw import kinds_of
from ..gates.view import make_view
from ..problem import Problem
from .detach import detached
from .policies import Policy
from .stages import Episode, Stage
from .training_setup import TrainingSetup, setup_of
from .view_loop import ViewLoop


def as_agent(
    policy: object,
    env: AnyEnv,
    *,
    shots: int | None = None,
    batched: bool | None = None,
    deterministic: bool = True,
) -> "PolicyFactory":
    """An agent factory, `(problem, seed) -> Agent`, for a policy and the env that it was trained on.

    Args:
        policy: a Stable-Baselines3 model, recurrent or not; a torch module; or a function from observation
            to action. A recurrent function or module takes `(observations, state)`, with a row for each gate,
            and returns `(actions, state)`. The state starts as `None`. Any function or module may have two
            keywords. `problem` is that of the device in hand, and the rows are then all its gates, in order.
            `rng` is the agent's NumPy generator, to draw probes from.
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
    setup = setup_of(env, policy)
    if shots is not None:
        setup = setup._replace(shots=validation.integer("shots", shots, 1, MAX_SHOTS))
    batched = validation.choice("batched", batched, (None, False, True))
    deterministic = validation.choice("deterministic", deterministic, (False, True))
    return PolicyFactory(Policy(policy, setup, batched, deterministic), setup)


class PolicyFactory:
    """A trained policy, with the wrappers that it was trained behind.

    Attributes:
        problem: the one that it was trained on. A flat policy fits only problems of that size; a gate
            policy fits any, since gates of another size are padded or taken in pieces.
    """

    def __init__(self, policy: Policy, setup: TrainingSetup) -> None:
        self.policy = policy
        self.setup = setup
        self.problem = problem = setup.problem
        trial = self(problem, 0)  # so that what cannot run without the env says so now
        tell(trial, np.zeros((len(trial.ask()), problem.num_detectors + problem.num_pair_groups)), problem)

    def __call__(self, problem: Problem, seed: int | None = None) -> "PolicyAgent":
        self.check_problem(problem)
        pairs = self.problem.num_pair_groups and problem.num_pair_groups
        return (PairPolicyAgent if pairs else PolicyAgent)(self.policy, self.setup, problem, seed)

    def check_problem(self, problem: Problem) -> None:
        """Raise `ValueError` if the policy does not fit `problem`."""
        pairs = self.problem.pairs is not None
        trained = _size(self.problem, pairs)
        given = _size(problem, pairs)
        if trained != given and self.setup.view is None:
            raise ValueError(f"this policy was trained for {trained}, and cannot run on {given}")


class PolicyAgent:
    """Each `ask` is one step of the env or view. A flat or raw policy first asks for the reset's rates."""

    reads_pairs = False

    def __init__(self, policy: Policy, setup: TrainingSetup, problem: Problem, seed: int | None) -> None:
        self.problem = problem
        self.shots = setup.shots
        rng = np.random.default_rng(None if seed is None else validation.integer("seed", seed, 0))
        episode = Episode(problem, rng, np.zeros((1, problem.num_controls)))

        def wrapped() -> _WrappedPolicy:
            return _WrappedPolicy(*detached((policy, setup.stages), "the policy"), episode)

        self._loop: _FlatLoop | ViewLoop
        if setup.view is None:
            self._loop = _FlatLoop(wrapped(), setup)
        else:
            view = make_view(problem, setup.view._replace(kinds=kinds_of(setup.problem)), self.reads_pairs)
            trained = setup.problem.params_per_gate
            copies = [wrapped() for _ in range(math.ceil(problem.params_per_gate / trained))]
            self._loop = ViewLoop(view, partial(_in_pieces, copies, view.layout, trained), rng)

    def ask(self) -> np.ndarray:
        return self._loop.probes.copy()

    def tell(self, rates: ArrayLike) -> None:
        self._hear(self._checked(rates))

    def recommend(self) -> np.ndarray:
        """The centre of the next probes for a gate policy, and the next control for a flat one."""
        return self._loop.control.copy()

    def _checked(self, rates: ArrayLike) -> np.ndarray:
        return validation.rates(rates, (len(self._loop.probes), self.problem.num_detectors))

    def _hear(self, rates: np.ndarray) -> None:
        self._loop.hear(rates.astype(np.float32), self.shots)  # as an env observes them


class PairPolicyAgent(PolicyAgent):
    """That of a policy that was trained with pairs, on a problem that has them."""

    reads_pairs = True

    def tell(self, rates: ArrayLike, pairs: ArrayLike | None = None) -> None:
        rates = self._checked(rates)
        if pairs is not None:
            rates = np.hstack(
                [rates, validation.rates(pairs, (len(rates), self.problem.num_pair_groups), "pairs")]
            )
        elif isinstance(self._loop, _FlatLoop):
            raise ValueError("this policy was trained on rates and pairs; tell it both")
        self._hear(rates)


@dataclass
class _WrappedPolicy:
    """A policy behind the stages that stand for its wrappers."""

    policy: Policy
    stages: list[Stage]
    episode: Episode
    memory: object = None  # of a recurrent policy

    def observe(self, observation: np.ndarray) -> list[np.ndarray]:
        """What the wrappers pass up for one step of the env: nothing, while they repeat an action."""
        observations = [observation]
        for stage in reversed(self.stages):
            observations = stage.observations(observations, self.episode)
        return observations

    def act(self, observation: np.ndarray) -> list[np.ndarray]:
        """The steps of the env that the policy's answer becomes."""
        action, self.memory = self.policy(observation, self.memory, self.episode.problem, self.episode.rng)
        actions = [action]
        for stage in self.stages:
            actions = stage.actions(actions, self.episode)
        return actions


class _FlatLoop:
    """As `ViewLoop`, for a policy that sees all rates and sets all controls."""

    def __init__(self, policy: _WrappedPolicy, setup: TrainingSetup) -> None:
        self._policy = policy
        self._settings = setup.action_scale, setup.absolute, setup.probes
        self._has_rows = setup.probes is not None
        self._started = False
        self._actions: list[np.ndarray] = []  # that wait, behind a wrapper that repeats them
        self.control = policy.episode.control[0]
        self.probes = np.tile(self.control, (setup.probes or 1, 1))

    def hear(self, rates: np.ndarray, shots: int) -> None:
        episode = self._policy.episode
        if not self._started:
            episode.first_rate = float(rates[:, : episode.problem.num_detectors].mean(dtype=np.float64))
            self._started = True
        episode.control = self.control[None]
        observations = self._policy.observe(rates[None] if self._has_rows else rates)
        self._actions = self._actions or self._policy.act(observations[0])
        control, probes = control_and_probes(self.control, self._actions.pop(0)[0], *self._settings)
        self.control = control.clip(*episode.problem.bounds)
        self.probes = probes.clip(*episode.problem.bounds)


def _in_pieces(
    copies: list[_WrappedPolicy], layout: Layout, trained: int, observations: np.ndarray
) -> np.ndarray:
    """The gates' actions, from a policy that was trained on gates of `trained` controls.

    Each piece has its own copy of the policy, which so gets one row for each gate.
    """
    pieces = zip(copies, layout.split(observations, trained), strict=True)
    actions = [policy.act(policy.observe(piece)[0])[0] for policy, piece in pieces]
    return layout.join(np.array(actions), layout.params_of(observations))


def _size(problem: Problem, pairs: bool) -> str:
    groups = problem.detector_group.max() + 1
    more = f", with {problem.num_pair_groups} groups of pairs" * pairs
    return f"{problem.num_controls} controls and {problem.num_detectors} detectors in {groups} groups{more}"
