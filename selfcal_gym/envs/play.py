"""The adapter that plays an ask/tell agent through plain `env.step`."""

import math

import gymnasium
import numpy as np

from .. import validation
from ..agent import Agent, checked_ask, hears_pairs, tell
from .wrapper_stack import layers

_ROUNDING = 1e-5  # of a control that has passed through a float32 action


def play(
    env: gymnasium.Env, agent: Agent, *, seed: int | None = None, steps: int | None = None
) -> np.ndarray:
    """Reset an env, and let an agent drive it through plain `env.step`.

    A step moves a control by `action_scale` at most, so a distant probe takes several. They cost shots, and
    the agent is told only the windows measured at the probe; with `action_scale=2` or `AbsoluteAction` none
    is wasted. An agent that wants more shots than a step has gets the mean of several steps.

    Args:
        env: one of ours, with any wrappers. The agent is told plain rates, and pairs if it takes them. A
            wrapper that sends the control elsewhere is refused.
        agent: built for the env's `problem`.
        seed: of the reset.
        steps: stop after this many; by default when the env truncates.

    Returns:
        The reward of each step: (steps,).

    >>> import gymnasium
    >>> from selfcal_agents import ModelBased
    >>> env = gymnasium.make("SurfaceCalib-v0", action_scale=2)
    >>> play(env, ModelBased(env.unwrapped.problem, 0), seed=0, steps=10).shape
    (10,)
    """
    wrappers, inner = layers(env)
    if steps is None and (env.spec is None or env.spec.max_episode_steps is None):
        raise ValueError("this env never truncates; pass steps")
    limit = math.inf if steps is None else validation.integer("steps", steps)
    absolute = any(getattr(wrapper, "absolute_actions", False) for wrapper in wrappers)
    refusal = f"the wrappers of {env} change the actions, so the agent's probes would not be measured"
    space = env.action_space
    if not isinstance(space, gymnasium.spaces.Box) or space.shape != inner.control.shape:
        raise ValueError(refusal)
    env.reset(seed=seed)
    rewards: list[float] = []
    over, pairs = False, hears_pairs(agent, inner.problem)
    while True:
        probes, shots = checked_ask(agent, inner.problem)
        rates = []
        for probe in probes.clip(-1, 1):
            windows: list[np.ndarray] = []
            while len(windows) * inner.shots < shots:
                if over:
                    return np.array(rewards)
                action = probe if absolute else (probe - inner.control) / inner.action_scale
                target = probe if absolute else inner.aim(inner.control, action)
                _, reward, terminated, truncated, _ = env.step(action.clip(-1, 1).astype(np.float32))
                rewards.append(float(reward))
                over = terminated or truncated or len(rewards) >= limit
                if not inner.tally.episode_steps:  # a wrapper has reset the env already
                    return np.array(rewards)
                if np.abs(inner.control - target).max() > _ROUNDING:
                    raise ValueError(refusal)
                if np.abs(action).max() <= 1 + _ROUNDING:
                    windows.append(np.append(inner.rates, inner.pairs) if pairs else inner.rates)
            rates.append(np.mean(windows, axis=0, dtype=np.float64))
        tell(agent, np.array(rates), inner.problem)
