"""The wrappers' vector forms, for the native, sync and async vector envs in every autoreset mode."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .. import validation
from ..envs.base import Info
from ..envs.vector import VectorStep
from ..envs.wrapper_stack import AnyEnv, layers
from . import rules

__all__ = ["AbsoluteAction", "FoldRounds", "ObserveControl", "Rescale"]


class _Members(VectorWrapper):
    """Passes on `get_attr`, `set_attr` and `call`, which Gymnasium's wrappers hide."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.problem = layers(env)[1].problem
        self._members: AnyEnv = env.unwrapped

    def call(self, name: str, *args: object, **kwargs: object) -> tuple[Any, ...]:
        return self._members.call(name, *args, **kwargs)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self._members.get_attr(name)

    def set_attr(self, name: str, values: object) -> None:
        self._members.set_attr(name, values)


class AbsoluteAction(_Members):
    """Each member's action is its control.

    Args:
        env: one of ours, from `gymnasium.make_vec`.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.set_attr("absolute", True)
        self.set_attr("action_scale", 2.0)


class _Observing(_Members):
    def __init__(self, env: VectorEnv, space: Box) -> None:
        super().__init__(env)
        self.single_observation_space = space
        self.observation_space = batch_space(space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[np.ndarray, Info]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._observations(observations), info

    def step(self, actions: np.ndarray) -> VectorStep:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for index in np.flatnonzero(info.get("_final_obs", ())).tolist():
            info["final_obs"][index] = self._final(info["final_obs"][index], index)
        return self._observations(observations), rewards, terminated, truncated, info

    def _observations(self, observations: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _final(self, observation: np.ndarray, index: int) -> np.ndarray:
        """The last observation of a member that has been reset since."""
        return self._observations(observation)


class FoldRounds(_Observing):
    """Average the detectors that repeat each other in time.

    Args:
        env: one of ours, from `gymnasium.make_vec`.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env, rules.folded_space(env, env.single_observation_space))

    def _observations(self, observations: np.ndarray) -> np.ndarray:
        return rules.folded(self.problem, observations)


class Rescale(_Observing):
    """Scale each member by the mean rate at its own last reset.

    Args:
        env: one of ours, from `gymnasium.make_vec`.
        floor: the least rate that counts as r0.
    """

    def __init__(self, env: VectorEnv, floor: float = 0.01) -> None:
        super().__init__(env, rules.scaled_space(env, env.single_observation_space))
        self.floor = validation.number("floor", floor)

    def step(self, actions: np.ndarray) -> VectorStep:
        self._before = self.get_attr("tally")
        observations, rewards, terminated, truncated, info = super().step(actions)
        members = zip(rewards, self._before, self.get_attr("tally"), strict=True)
        rewards = np.array([rules.scaled_reward(*member, self.floor) for member in members])
        return observations, rewards, terminated, truncated, info

    def _observations(self, observations: np.ndarray) -> np.ndarray:
        first_rates = [tally.first_rate for tally in self.get_attr("tally")]
        return rules.scaled(observations, np.maximum(first_rates, self.floor))

    def _final(self, observation: np.ndarray, index: int) -> np.ndarray:
        return rules.scaled(observation, max(self._before[index].first_rate, self.floor))


class ObserveControl(_Observing):
    """Append each member's applied control to its observation.

    Args:
        env: one of ours, from `gymnasium.make_vec`.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env, rules.with_control_space(env, env.single_observation_space))

    def _observations(self, observations: np.ndarray) -> np.ndarray:
        return rules.with_control(observations, np.array(self.get_attr("control")))

    def _final(self, observation: np.ndarray, index: int) -> np.ndarray:
        return rules.with_control(observation, self.get_attr("final_control")[index])
