"""Draw the docs' pictures: a surface code just after a jump, and a transmon chip among its defects."""

import gymnasium
from matplotlib.image import imsave

import selfcal_gym
from selfcal_agents import GateRule, ModelBased

settings = {"shots": 500, "action_scale": 2, "render_mode": "rgb_array"}

drift = selfcal_gym.drift.Jumps(times=[0, 200_000])
env = gymnasium.make("SurfaceCalib-v0", distance=7, drift=drift, **settings)
selfcal_gym.play(env, ModelBased(env.unwrapped.problem, seed=0), seed=0, steps=520)
imsave("selfcal-render.png", env.render())

env = gymnasium.make("TransmonCalib-v0", drift="none", pairs=True, max_episode_steps=2000, **settings)
selfcal_gym.play(env, GateRule(env.unwrapped.problem, seed=0), seed=0, steps=1600)
imsave("selfcal-transmon.png", env.render())
