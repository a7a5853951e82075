"""PPO with the env's plain actions, which nudge the control.

The policy sees the applied control, and every short episode meets the same drift, so it can learn a
path from the last calibration to the setpoint.
"""

import gymnasium
import numpy as np
from stable_baselines3 import PPO

from selfcal_agents import ppo_settings
from selfcal_gym import Drift
from selfcal_gym.drift import Step
from selfcal_gym.wrappers import FoldRounds, ObserveControl, Rescale


class SameStep(Drift):
    def draw(self, num_controls: int, rng: np.random.Generator):
        return Step().draw(num_controls, np.random.default_rng(0))


env = gymnasium.make("selfcal_gym:SurfaceCalib-v0", drift=SameStep(), max_episode_steps=10)
env = ObserveControl(Rescale(FoldRounds(env)))
policy = {"net_arch": [], "log_std_init": -0.7}
settings = ppo_settings(gamma=0.8, policy_kwargs=policy)
model = PPO("MlpPolicy", env, seed=0, **settings).learn(10_000)

observation, start = env.reset(seed=1)
rates = []
for _ in range(10):
    observation, _, _, _, info = env.step(model.predict(observation, deterministic=True)[0])
    rates.append(info["true_rate"])
print(f"doing nothing {start['true_rate']:.4f}, PPO {np.mean(rates):.4f}, oracle {info['oracle_rate']:.4f}")
