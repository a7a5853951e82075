"""The wrappers' vector forms, for the native, sync and async vector envs in every autoreset mode."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from .. import validation
from ..envs.base import Tally
from ..envs.wrapper_stack import layers
from . import rules

__all__ = ["AbsoluteAction", "FoldRounds", "ObserveControl", "Rescale"]


class _Members(VectorWrapper):
    """Passes on `get_attr`, `set_attr` and `call`, which Gymnasium's wrappers hide."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.problem = layers(env)[1].problem
        self._members: Any = env.unwrapped

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        return self._members.call(name, *args, **kwargs)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self._members.get_attr(name)

    def set_attr(self, name: str, values: Any) -> None:
        self._members.set_attr(name, values)


class AbsoluteAction(_Members):
    """Each member's action is its control.

    Args:
        env: one of ours, from `gymnasium.make_vec`.
    """

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self.set_attr("action_scale", 2.0)

    def step(self, actions: Any) -> Any:
        before = self.get_attr("absolute")
        self.set_attr("absolute", True)
        try:
            return self.env.step(actions)
        finally:
            self.set_attr("absolute", before)


class _Observing(_Members):
    def __init__(self, env: VectorEnv, space: Box) -> None:
        super().__init__(env)
        self.single_observation_space, self.observation_space = space, batch_space(space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._observations(observations), info

    def step(self, actions: Any) -> Any:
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

    def step(self, actions: Any) -> Any:
        self._before = self._tally()
        observations, rewards, *rest = super().step(actions)
        return observations, rules.scaled_reward(rewards, self._before, self._tally(), self.floor), *rest

    def _tally(self) -> Tally:
        return Tally(*map(np.array, zip(*self.get_attr("tally"), strict=True)))

    def _observations(self, observations: np.ndarray) -> np.ndarray:
        return rules.scaled(observations, np.maximum(self._tally().first_rate, self.floor))

    def _final(self, observation: np.ndarray, index: int) -> np.ndarray:
        return rules.scaled(observation, max(self._before.first_rate[index], self.floor))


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
