"""The gate view as a PettingZoo env."""

import copy
from collections.abc import Iterable
from typing import Any, TypeVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from .. import validation
from ..envs.base import Info
from .per_gate import PerGate

_T = TypeVar("_T")

_OF_THE_VIEW = ("max_move", "radius", "reward", "view", "probes")


class GateParallelEnv(ParallelEnv):
    """The agents `gate_0`, `gate_1`, ... are the members of `PerGate` on one device."""

    metadata = {"name": "selfcal_gates_v0", "render_modes": ["human", "rgb_array"]}  # noqa: RUF012

    def __init__(self, env_id: str, **arguments: Any) -> None:
        settings = {name: arguments.pop(name) for name in _OF_THE_VIEW if name in arguments}
        self.venv = PerGate(gymnasium.make(env_id, **arguments), **settings)
        self._state: np.ndarray | None = None
        self.state_space = gymnasium.spaces.flatten_space(self.venv.observation_space)
        self.problem = self.venv.problem
        self.render_mode = self.venv.render_mode
        self.possible_agents = [f"gate_{gate}" for gate in range(self.venv.num_envs)]
        self.agents: list[str] = []
        # A space holds a random generator, so each agent has its own.
        self.observation_spaces, self.action_spaces = (
            {agent: copy.deepcopy(space) for agent in self.possible_agents}
            for space in (self.venv.single_observation_space, self.venv.single_action_space)
        )

    def observation_space(self, agent: str) -> gymnasium.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Info | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Info]]:
        observations, info = self.venv.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        self._state = observations.flatten()
        return self._by_agent(observations), self._infos(info)

    def step(self, actions: dict[str, ArrayLike]) -> tuple[dict[str, object], ...]:
        if not self.agents:
            raise ResetNeeded("call reset before step, and after an episode ends")
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise ValueError(f"every gate needs an action; {len(missing)} have none, such as {missing[0]}")
        shape = self.venv.single_action_space.shape or ()
        rows = [validation.array(f"the action of {agent}", actions[agent], shape) for agent in self.agents]
        observations, rewards, terminated, truncated, info = self.venv.step(np.array(rows))
        self._state = observations.flatten()
        if truncated.any():
            self.agents = []
        columns = (observations, rewards.tolist(), terminated.tolist(), truncated.tolist())
        return *map(self._by_agent, columns), self._infos(info)

    def state(self) -> np.ndarray:
        """All gates' observations in a row, for a central critic. It holds no hidden truth."""
        if self._state is None:
            raise ResetNeeded("call reset before state")
        return self._state.copy()

    def render(self) -> np.ndarray | None:
        return self.venv.call("render")[0]

    def close(self) -> None:
        self.venv.close()

    def _by_agent(self, values: Iterable[_T]) -> dict[str, _T]:
        return dict(zip(self.possible_agents, values, strict=True))

    def _infos(self, info: Info) -> dict[str, Any]:
        shared = {key: values[0] for key, values in info.items() if not key.startswith("_")}
        return {agent: dict(shared) for agent in self.possible_agents}
