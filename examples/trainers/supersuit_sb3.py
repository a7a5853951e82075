"""Stable-Baselines3 on the PettingZoo env, through SuperSuit. It needs: pip install supersuit"""

import sys

import supersuit
from stable_baselines3 import PPO

from selfcal_agents import gate_ppo_settings
from selfcal_benchmarks import run
from selfcal_gym.rl import as_agent, parallel_env

gates = parallel_env("selfcal_gym:SurfaceCalib-v0", shots=1000)
envs = supersuit.pettingzoo_env_to_vec_env_v1(gates)
envs = supersuit.concat_vec_envs_v1(envs, 8, base_class="stable_baselines3")
model = PPO("MlpPolicy", envs, **gate_ppo_settings()).learn(
    int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
)

agent = as_agent(model, gates)  # the env from before SuperSuit
result = run("SurfaceCalib-v0", agent, env={"distance": 5}, budget=1_000_000, seed=2000)
print(f"regret on a step at distance 5: {result.scores['regret']:.2f}")
