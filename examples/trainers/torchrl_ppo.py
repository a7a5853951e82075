"""TorchRL's PPO on the gate view. It needs: pip install torchrl"""

import sys

import gymnasium
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from selfcal_benchmarks import run
from selfcal_gym.rl import PerGate, as_agent

UPDATES = int(sys.argv[1]) if len(sys.argv) > 1 else 150
torch.manual_seed(100)

envs = PerGate(gymnasium.make_vec("selfcal_gym:SurfaceCalib-v0", 8, shots=1000, autoreset_mode="Disabled"))
env = GymWrapper(envs)
env.set_seed(100)

mean = torch.nn.Linear(15, 6)
torch.nn.init.zeros_(mean.weight), torch.nn.init.zeros_(mean.bias)
gaussian = torch.nn.Sequential(mean, AddStateIndependentNormalScale(6, init_value=-1.5))
actor = ProbabilisticActor(
    TensorDictModule(gaussian, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,
    return_log_prob=True,
)
loss = ClipPPOLoss(actor, None, critic_coeff=None, entropy_bonus=False, normalize_advantage=True)
optimizer = torch.optim.Adam(actor.parameters(), 3e-3)

frames = 16 * envs.num_envs
for batch in Collector(
    env, actor, frames_per_batch=frames, total_frames=UPDATES * frames, auto_register_policy_transforms=False
):
    batch = batch.flatten()
    batch["advantage"] = batch["next", "reward"]  # a gate's reward holds its action's whole effect
    for part in batch[torch.randperm(len(batch))].chunk(4):
        optimizer.zero_grad()
        loss(part)["loss_objective"].backward()
        optimizer.step()

agent = as_agent(mean, envs)
result = run("SurfaceCalib-v0", agent, env={"distance": 5}, budget=1_000_000, seed=2000)
print(f"regret on a step at distance 5: {result.scores['regret']:.2f}")
