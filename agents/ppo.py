"""PPO from Stable-Baselines3, behind ask and tell."""

import contextlib
from collections.abc import Iterator
from typing import Any, ClassVar

import gymnasium
import numpy as np

from selfcal_gym import Problem, validation

from .base import SHOT_CHOICES, Controller, Presets, SearchSpace, Settings, tuned


def ppo_settings(**changes: object) -> Settings:
    """Keyword arguments for `stable_baselines3.PPO` that learn on these envs with absolute actions.

    An action's whole effect is in its own reward, hence `gamma=0` and a linear policy. `target_kl` ends
    an update early: with thousands of controls the probability ratio would otherwise overflow.
    `RecurrentPPO` overflows as well, on the actions that pad its sequences, unless the Gaussian's density
    is below 1: hence a width of 0.41. Plain PPO learns faster with `log_std_init=-2`.

    Args:
        **changes: settings that replace these.

    Returns:
        A new dict.
    """
    return {
        "gamma": 0.0,
        "n_steps": 256,
        "batch_size": 256,
        "n_epochs": 2,
        "learning_rate": 3e-3,
        "target_kl": 5.0,
        "device": "cpu",
        "policy_kwargs": {"net_arch": [], "log_std_init": -0.9},
        **changes,
    }


class PPO(Controller):
    """A Gaussian policy over absolute controls, rewarded by the mean rate alone. It needs the extra `sb3`.

    A rollout is asked for at once, so the policy's observation is constant and its bias is the control.

    Args:
        shots: how many to spend on each step.
        steps: how many make one rollout.
        epochs: passes over each rollout.
        learning_rate: Adam's step size.
        log_std: the log of the Gaussian's first width, which is in units of the control.
    """

    requires: ClassVar[dict[str, str]] = {"stable_baselines3": "sb3"}
    presets: ClassVar[Presets] = tuned("ppo")
    search_space: ClassVar[SearchSpace] = {
        "shots": SHOT_CHOICES,
        "steps": [16, 32, 64, 256],
        "epochs": [1, 2, 4],
        "learning_rate": [0.002, 0.004, 0.008, 0.016, 0.03],
        "log_std": [-3.5, -3.0, -2.5, -2.0],
    }

    def __init__(
        self,
        problem: Problem,
        seed: int | None = None,
        *,
        shots: int = 500,
        steps: int = 16,
        epochs: int = 2,
        learning_rate: float = 0.016,
        log_std: float = -3.0,
    ) -> None:
        super().__init__(problem, seed, shots)
        steps = validation.integer("steps", steps, 2, 2**26 // problem.num_controls)
        log_std = validation.number("log_std", log_std, -10, 1)
        self._checked_width("exp(log_std)", np.exp(log_std))
        settings = ppo_settings(
            n_steps=steps,
            batch_size=steps,
            n_epochs=validation.integer("epochs", epochs),
            learning_rate=validation.number("learning_rate", learning_rate),
            policy_kwargs={"net_arch": [], "log_std_init": log_std},
        )
        validation.installed("stable_baselines3", "sb3")
        import stable_baselines3
        from stable_baselines3.common.logger import Logger

        with self._own_random_state():
            self._model: Any = stable_baselines3.PPO("MlpPolicy", _Spaces(problem), **settings)
        self._model.set_logger(Logger(None, []))
        self._observations = np.zeros((steps, 1), np.float32)

    def _probes(self) -> np.ndarray:
        import torch

        with self._own_random_state(), torch.no_grad():
            self._rollout = self._model.policy(torch.from_numpy(self._observations))
        return self._rollout[0].numpy().astype(np.float64)

    def _update(self, probes: np.ndarray, rates: np.ndarray) -> None:
        buffer = self._model.rollout_buffer
        actions, values, log_probabilities = self._rollout
        means = rates.mean(axis=1)
        rewards = (means.mean() - means) / (means.std() + 1e-12)
        buffer.reset()
        for step in zip(self._observations, actions.numpy(), rewards, values, log_probabilities, strict=True):
            observation, action, reward, value, log_probability = step
            buffer.add(observation, action, reward, np.zeros(1), value, log_probability)
        buffer.compute_returns_and_advantage(values[-1], np.zeros(1))
        with self._own_random_state():
            self._model.train()
        self._control = self._model.predict(self._observations[0], deterministic=True)[0].astype(np.float64)

    @contextlib.contextmanager
    def _own_random_state(self) -> Iterator[None]:
        """Stable-Baselines3 draws from the global generators: seed them from ours, then put them back."""
        import torch

        numpy_state = np.random.get_state()
        seed = int(self._rng.integers(2**32))
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            np.random.seed(seed)
            try:
                yield
            finally:
                np.random.set_state(numpy_state)


class _Spaces(gymnasium.Env):
    """Tells Stable-Baselines3 the shapes. It is never stepped."""

    def __init__(self, problem: Problem) -> None:
        self.observation_space = gymnasium.spaces.Box(0, 1, (1,), np.float32)
        self.action_space = gymnasium.spaces.Box(*problem.bounds, (problem.num_controls,), np.float32)
