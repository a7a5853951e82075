"""Train the README's policy at distance 3 once for each seed, and see what that adds to the untrained rule.

python gate_sb3.py [SEED,SEED,... [CIRCUIT.stim ...]]
"""

import sys

import gymnasium
import numpy as np
from stable_baselines3 import PPO

from selfcal_agents import gate_ppo_settings
from selfcal_benchmarks import rank, run
from selfcal_gym.rl import PerGate, as_agent, to_sb3


def train(seed):
    envs = PerGate(gymnasium.make_vec("selfcal_gym:SurfaceCalib-v0", 8, shots=1000))
    model = PPO("MlpPolicy", to_sb3(envs), seed=seed, **gate_ppo_settings()).learn(3_000_000)
    return as_agent(model, envs, shots=500)  # the probes of gate-rule's preset


def mean_regret(agent, env_id, arguments):
    drifts = enumerate(["step", "linear", "sinusoid", "jumps", "walk"], start=2000)
    envs = {seed: {**arguments, "drift": drift, "device_seed": None} for seed, drift in drifts}
    return np.mean([run(env_id, agent, env=env, seed=seed).scores["regret"] for seed, env in envs.items()])


trainings = [train(int(seed)) for seed in (sys.argv[1] if len(sys.argv) > 1 else "100").split(",")]
print(rank("quick", {"ppo on gates": trainings}))

codes = {"surface d=7": ("SurfaceCalib-v0", {"distance": 7})}
codes |= {path: ("StimCalib-v0", {"circuit": path}) for path in sys.argv[2:]}
for name, code in codes.items():
    trained = " ".join(f"{mean_regret(agent, *code):.3f}" for agent in trainings)
    print(f"mean regret on {name}: {trained}; gate-rule has {mean_regret('gate-rule', *code):.3f}")
