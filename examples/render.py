"""Draw the README's picture: a surface code just after a jump, under the model-based agent."""

import gymnasium
from matplotlib.image import imsave

import selfcal_gym
from selfcal_agents import ModelBased

drift = selfcal_gym.drift.Jumps(times=[0, 200_000])
env = gymnasium.make(
    "SurfaceCalib-v0", distance=7, shots=500, drift=drift, action_scale=2, render_mode="rgb_array"
)
selfcal_gym.play(env, ModelBased(env.unwrapped.problem, seed=0), seed=0, steps=520)
imsave("selfcal-render.png", env.render())
