"""Draw each env while an agent calibrates it. These are the pictures of the manual."""

import gymnasium
import stim
from matplotlib.image import imsave

import selfcal_gym
from selfcal_agents import GateRule, Learned

settings = {"shots": 500, "action_scale": 2, "render_mode": "rgb_array"}
colour_code = stim.Circuit.generated("color_code:memory_xyz", distance=9, rounds=6)

# Each picture is from shortly after the second jump.
for name, env_id, arguments in [
    ("surface", "SurfaceCalib-v0", {"distance": 7}),
    ("bb", "BBCalib-v0", {"code": 72}),
    ("stim", "StimCalib-v0", {"circuit": colour_code, "noise": 0.001}),
    ("rydberg", "Rydberg412-v0", {}),
    ("stress", "StressCalib-v0", {"distance": 5, "unevenness": 100, "dead": 0.3}),
]:
    env = gymnasium.make(env_id, drift=selfcal_gym.drift.Jumps(times=[0, 200_000]), **arguments, **settings)
    selfcal_gym.play(env, Learned(env.unwrapped.problem, seed=0), seed=0, steps=520)
    imsave(f"selfcal-{name}.png", env.render())

env = gymnasium.make("TransmonCalib-v0", drift="none", pairs=True, max_episode_steps=2000, **settings)
selfcal_gym.play(env, GateRule(env.unwrapped.problem, seed=0), seed=0, steps=1600)
imsave("selfcal-transmon.png", env.render())
