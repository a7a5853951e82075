"""skrl's IPPO on the PettingZoo env, with one policy for all gates. It needs: pip install skrl"""

import sys

import torch
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import DeterministicMixin, GaussianMixin, Model
from skrl.multi_agents.torch.ippo import IPPO
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed

from selfcal_benchmarks import run
from selfcal_gym.rl import as_agent, parallel_env

STEPS, ROLLOUT = int(sys.argv[1]) if len(sys.argv) > 1 else 5000, 100
set_seed(100)

gates = parallel_env("selfcal_gym:SurfaceCalib-v0", distance=2, shots=5000, max_episode_steps=200)
gates.reset(seed=100)
env = wrap_env(gates, "pettingzoo")
spaces = {
    "observation_space": gates.observation_space("gate_0"),
    "action_space": gates.action_space("gate_0"),
}


class Policy(GaussianMixin, Model):
    def __init__(self):
        Model.__init__(self, **spaces, device="cpu")
        GaussianMixin.__init__(self)
        self.mean, self.log_std = torch.nn.Linear(15, 6), torch.nn.Parameter(torch.full((6,), -0.9))
        torch.nn.init.zeros_(self.mean.weight), torch.nn.init.zeros_(self.mean.bias)

    def compute(self, inputs, role):
        return self.mean(inputs["observations"]), {"log_std": self.log_std}


class Value(DeterministicMixin, Model):
    def __init__(self):
        Model.__init__(self, **spaces, device="cpu")
        DeterministicMixin.__init__(self)
        self.value = torch.nn.Linear(15, 1)
        torch.nn.init.zeros_(self.value.weight)

    def compute(self, inputs, role):
        return self.value(inputs["observations"]), {}


shared = {"policy": Policy(), "value": Value()}
settings = {"rollouts": ROLLOUT, "learning_epochs": 1, "mini_batches": 1, "discount_factor": 0.0}
for part in (
    "learning_rate_scheduler",
    "observation_preprocessor",
    "state_preprocessor",
    "value_preprocessor",
):
    settings[f"{part}_kwargs"] = {
        name: {} for name in env.possible_agents
    }  # skrl 2.1 refuses its own default
learner = IPPO(
    possible_agents=env.possible_agents,
    models=dict.fromkeys(env.possible_agents, shared),
    memories={name: RandomMemory(memory_size=ROLLOUT, device="cpu") for name in env.possible_agents},
    observation_spaces=env.observation_spaces,
    state_spaces=env.state_spaces,
    action_spaces=env.action_spaces,
    device="cpu",
    cfg={**settings, "experiment": {"write_interval": 0, "checkpoint_interval": 0}},
)
SequentialTrainer(
    env=env,
    agents=learner,
    cfg={
        "timesteps": STEPS,
        "headless": True,
        "disable_progressbar": True,
        "close_environment_at_exit": False,
    },
).train()

agent = as_agent(shared["policy"].mean, gates)
result = run("SurfaceCalib-v0", agent, env={"distance": 5}, budget=1_000_000, seed=2000)
print(f"regret on a step at distance 5: {result.scores['regret']:.2f}")
