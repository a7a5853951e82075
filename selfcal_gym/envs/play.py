"""The adapter that plays an ask/tell agent through plain `env.step`."""

import math

import gymnasium
import numpy as np

from .. import validation
from ..agent import Agent, checked_ask, checked_recommend, hears_pairs, tell
from .base import Batch
from .wrapper_stack import layers

_ROUNDING = 1e-5  # of a control that has passed through a float32 action
_WHOLE_BOX = 2.0  # the `action_scale` at which one step reaches any control


def play(
    env: gymnasium.Env, agent: Agent, *, seed: int | None = None, steps: int | None = None
) -> np.ndarray:
    """Reset an env, and let an agent drive it through plain `env.step`.

    On an env with `probes`, the agent runs as it would be ranked. Each batch that it asks for waits for one
    latency at its recommended control, and is measured with its own shots, in as many steps as that takes.

    On any other, a step moves a control by `action_scale` at most, so a distant probe takes several. They
    cost shots, and the agent is told only the windows measured at the probe; with `action_scale=2` or
    `AbsoluteAction` none is wasted. An agent that wants more shots than a step has gets the mean of several.
    One that has the method `raise_min_shots` is first given the shots of a step.

    Args:
        env: one of ours, with any wrappers. The agent is told plain rates, and pairs if it takes them. A
            wrapper that sends the control elsewhere is refused.
        agent: built for the env's `problem`.
        seed: of the reset.
        steps: stop after this many; by default when the env truncates.

    Returns:
        The reward of each step: (steps,). With a budget, `env.unwrapped.regret` is then the episode's.

    >>> import gymnasium
    >>> from selfcal_agents import ModelBased
    >>> env = gymnasium.make("SurfaceCalib-v0", action_scale=2)
    >>> play(env, ModelBased(env.unwrapped.problem, 0), seed=0, steps=10).shape
    (10,)
    """
    player = _Player(env, agent, steps)
    inner = player.inner
    measure = player.measure_batch if inner.probes else player.measure_in_turn
    env.reset(seed=seed, options={"timed": False} if inner.probes else None)
    if not inner.probes and hasattr(agent, "raise_min_shots"):
        agent.raise_min_shots(inner.shots)
    shots = inner.shots
    action_scale = inner.action_scale
    try:
        while True:
            tell(agent, measure(), inner.problem)
    except _EpisodeOver:
        return np.array(player.rewards)
    finally:
        inner.shots = shots
        inner.action_scale = action_scale
        inner.next_batch = None


class _EpisodeOver(Exception):
    pass


class _Player:
    def __init__(self, env: gymnasium.Env, agent: Agent, steps: int | None) -> None:
        self.inner = layers(env)[1]
        self.rewards: list[float] = []
        self._env = env
        self._agent = agent
        self._pairs = hears_pairs(agent, self.inner.problem)
        self._over = False
        if steps is None and not (self.inner.budget or (env.spec and env.spec.max_episode_steps)):
            raise ValueError("this env never truncates; pass steps")
        self._limit = math.inf if steps is None else validation.integer("steps", steps)
        space = env.action_space
        if not isinstance(space, gymnasium.spaces.Box) or space.shape != self.inner.action_space.shape:
            raise self._refusal()

    def measure_in_turn(self) -> np.ndarray:
        """Walk the control to each of the agent's probes. Return a row of rates for each."""
        inner = self.inner
        probes, shots = checked_ask(self._agent, inner.problem)
        rates = []
        for probe in probes.clip(-1, 1):
            windows: list[np.ndarray] = []
            while len(windows) * inner.shots < shots:
                action = self._move_to(probe)
                measured = self._step(action.clip(-1, 1), inner.aim(inner.control, action))
                if np.abs(action).max() <= 1 + _ROUNDING:
                    windows.append(measured[0])
            rates.append(np.mean(windows, axis=0, dtype=np.float64))
        return np.array(rates)

    def measure_batch(self) -> np.ndarray:
        """Measure the agent's probes as offsets from its recommended control."""
        inner = self.inner
        control = checked_recommend(self._agent, inner.problem)
        probes, inner.shots = checked_ask(self._agent, inner.problem)
        inner.action_scale = _WHOLE_BOX
        inner.next_batch = Batch(control, len(probes))
        offsets = (probes.clip(-1, 1) - control) / _WHOLE_BOX
        rates = []
        for start in range(0, len(offsets), inner.windows):
            own = offsets[start : start + inner.windows]
            unused = np.zeros((inner.windows - len(own), len(control)))
            rates.append(self._step(np.vstack([self._move_to(control), own, unused]), control)[-len(own) :])
        return np.vstack(rates, dtype=np.float64)

    def _move_to(self, control: np.ndarray) -> np.ndarray:
        return control if self.inner.absolute else (control - self.inner.control) / self.inner.action_scale

    def _step(self, action: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return the rates of the last windows, with the pairs if the agent takes them."""
        inner = self.inner
        if self._over:
            raise _EpisodeOver
        windows_before = inner.tally.steps
        _, reward, terminated, truncated, _ = self._env.step(action.astype(np.float32))
        self.rewards.append(float(reward))
        self._over = terminated or truncated or len(self.rewards) >= self._limit
        was_reset = not inner.tally.episode_steps  # by a wrapper
        if was_reset or inner.tally.steps == windows_before:
            raise _EpisodeOver
        if np.abs(inner.control - target).max() > _ROUNDING:
            raise self._refusal()
        return np.atleast_2d(np.hstack([inner.rates, inner.pairs]) if self._pairs else inner.rates)

    def _refusal(self) -> ValueError:
        return ValueError(
            f"the wrappers of {self._env} change the actions, so the agent's probes would not be measured"
        )
