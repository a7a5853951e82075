"""Stable-Baselines3's defaults on a plain env, which do worse than nothing.

python flat_defaults.py [STEPS]
"""

import sys

import gymnasium
import numpy as np
from stable_baselines3 import PPO

from selfcal_benchmarks import run
from selfcal_gym.rl import as_agent

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
for training in range(3):
    env = gymnasium.make("selfcal_gym:SurfaceCalib-v0")
    agent = as_agent(PPO("MlpPolicy", env, seed=training).learn(steps), env)
    regrets = [run("SurfaceCalib-v0", agent, seed=seed).scores["regret"] for seed in range(2000, 2005)]
    print(f"training {training}: median regret {np.median(regrets):.1f}")
