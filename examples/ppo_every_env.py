"""PPO with absolute actions on any of the envs: python ppo_every_env.py BBCalib-v0"""

import sys

import gymnasium
import stim
from stable_baselines3 import PPO

from selfcal_agents import ppo_settings
from selfcal_gym.wrappers import AbsoluteAction, FoldRounds, Rescale

CIRCUIT = stim.Circuit.generated(
    "color_code:memory_xyz", distance=3, rounds=6, after_clifford_depolarization=0.001
)
# One reward must steer every control, so more controls need a lower learning rate and more steps.
CASES = {
    "SurfaceCalib-v0": ({"distance": 3}, 3e-3, 8000),
    "BBCalib-v0": ({"code": 72}, 4e-4, 10_000),
    "StimCalib-v0": ({"circuit": CIRCUIT}, 5e-3, 4000),
    "Rydberg412-v0": ({}, 1e-2, 4000),
}

env_id = sys.argv[1] if len(sys.argv) > 1 else "SurfaceCalib-v0"
arguments, learning_rate, steps = CASES[env_id]
# A reset would draw a new drift, so the run is one long episode.
env = gymnasium.make(f"selfcal_gym:{env_id}", max_episode_steps=-1, **arguments)
env = Rescale(FoldRounds(AbsoluteAction(env)))
model = PPO("MlpPolicy", env, seed=0, **ppo_settings(learning_rate=learning_rate)).learn(steps)

observation, *_, idle = env.step(0 * env.action_space.sample())
for _ in range(5):
    observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
print(f"doing nothing {idle['true_rate']:.4f}, PPO {info['true_rate']:.4f}, oracle {info['oracle_rate']:.4f}")
