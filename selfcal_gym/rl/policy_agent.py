"""A trained policy as an agent, which the harness can score and a lab can run."""

import hashlib
from typing import Any

import cloudpickle
import gymnasium
import numpy as np

from .. import validation
from ..envs import moved
from ..envs.wrapper_stack import kind, layers
from ..problem import Problem
from .detach import detached
from .gate_view import GateView
from .per_gate import PerGate
from .policies import Policy
from .stages import Episode, Fold, stage_of

_SPACES = ("observation_space", "action_space")


def as_agent(policy: Any, env: Any) -> "PolicyFactory":
    """An agent factory, `(problem, seed) -> Agent`, for a policy and the env that it was trained on.

    `policy` is a Stable-Baselines3 model, recurrent or not, or a function from observation to action.
    Under a vector env the function is given all rows at once, if it takes them. The agent applies the
    env's wrappers and settings to the rates that it is told, with their statistics frozen.
    """
    return PolicyFactory(policy, env)


class PolicyFactory:
    """A trained policy, with the wrappers that it was trained behind.

    Attributes:
        problem: the one that it was trained on. A flat policy fits only problems of that size; a gate
            policy fits any with the same `params_per_gate`.
        fingerprint: changes with the weights, the wrappers and the settings.
    """

    def __init__(self, policy: Any, env: Any) -> None:
        env = env.venv if kind(env) == "GateParallelEnv" else env
        wrappers, inner = layers(env)
        normalizer = getattr(policy, "get_vec_normalize_env", lambda: None)()
        if normalizer is not None and normalizer.norm_obs and "VecNormalize" not in map(kind, wrappers):
            raise ValueError("the model was trained behind VecNormalize; pass that env, model.get_env()")
        self.problem, self.shots, self.action_scale = inner.problem, inner.shots, inner.action_scale
        views = [index for index, wrapper in enumerate(wrappers) if type(wrapper) is PerGate]
        self.view_settings = wrappers[views[0]].settings if views else None
        self.absolute = any(kind(wrapper) == "AbsoluteAction" for wrapper in wrappers)
        outer = wrappers[: views[0]] if views else wrappers
        self.stages = [detached(stage_of(each), f"the wrapper {type(each).__name__}") for each in outer]
        self.stages += [Fold()] if inner.folded and not views else []
        space, actions = (getattr(env, f"single_{name}", None) or getattr(env, name) for name in _SPACES)
        if not (isinstance(space, gymnasium.spaces.Box) and isinstance(actions, gymnasium.spaces.Box)):
            raise ValueError(f"as_agent needs observations and actions in a Box, got {space} and {actions}")
        self.policy = Policy(policy, space.shape, actions.shape, vector=hasattr(env, "num_envs"))
        window = self.shots, self.action_scale, self.absolute
        settings = self.policy.digest, *window, self.view_settings, self.stages
        self.fingerprint = hashlib.sha256(cloudpickle.dumps(settings)).hexdigest()
        trial = self(self.problem, 0)  # so that what cannot run without the env says so now
        trial.tell(np.zeros((len(trial.ask()), self.problem.num_detectors)))

    def __call__(self, problem: Problem, seed: int | None = None) -> "PolicyAgent":
        self.check_problem(problem)
        return PolicyAgent(self, problem, seed)

    def check_problem(self, problem: Problem) -> None:
        """Raise `ValueError` if the policy does not fit `problem`."""
        trained, given = (_size(each, bool(self.view_settings)) for each in (self.problem, problem))
        if trained != given:
            raise ValueError(f"this policy was trained for {trained}, and cannot run on {given}")


class PolicyAgent:
    """Each `ask` is one step of the policy. A flat policy first asks for the window of the reset."""

    def __init__(self, factory: PolicyFactory, problem: Problem, seed: int | None) -> None:
        self.problem, self.shots = problem, factory.shots
        self._scale, self._absolute = factory.action_scale, factory.absolute
        self._policy, self._stages = detached((factory.policy, factory.stages), "the policy")
        rng = np.random.default_rng(None if seed is None else validation.integer("seed", seed, 0))
        self._episode = Episode(problem, rng, np.zeros((1, problem.num_controls)))
        self._view = GateView(problem, **factory.view_settings) if factory.view_settings else None
        self._probes, self._state, self._started = self._episode.control, None, False
        if self._view is not None:
            self._act(self._passed_up(self._view.observations()))

    def ask(self) -> np.ndarray:
        return self._probes.copy()

    def tell(self, rates: Any) -> None:
        rates = validation.rates(rates, (len(self._probes), self.problem.num_detectors))
        rates = rates.astype(np.float32)  # as an env observes them
        if self._view is not None:
            self._view.update(rates[:1], rates[1:], np.array([self.shots]))
            self._act(self._passed_up(self._view.observations()))
            return
        if not self._started:
            self._episode.first_rate, self._started = float(rates.mean(dtype=np.float64)), True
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

    def _act(self, observations: list[np.ndarray]) -> None:
        action, self._state = self._policy(observations[0], self._state)
        actions = [action]
        for stage in self._stages:
            actions = stage.actions(actions, self._episode)
        if self._view is not None:
            self._probes = self._view.probes(actions[0], self._episode.rng)[:, 0]
            return
        controls = [self._episode.control]
        for action in actions:
            control = moved(controls[-1], action, self._scale, self._absolute)
            controls.append(control.clip(*self.problem.bounds))
        self._probes = np.concatenate(controls[1:])


def _size(problem: Problem, per_gate: bool) -> str:
    if per_gate:
        return f"gates of {problem.params_per_gate} controls"
    groups = problem.detector_group.max() + 1
    return f"{problem.num_controls} controls and {problem.num_detectors} detectors in {groups} groups"
