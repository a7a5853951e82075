"""tianshou's PPO on the gate view. It needs: pip install tianshou"""

import sys

import gymnasium
import torch
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.trainer import OnPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic

from selfcal_benchmarks import run
from selfcal_gym.rl import PerGate, as_agent, to_tianshou

torch.manual_seed(100)
gates = PerGate(gymnasium.make_vec("selfcal_gym:SurfaceCalib-v0", 8, shots=1000))
envs = to_tianshou(gates)
envs.seed(100)
rollout = 16 * gates.num_envs


def network():
    return Net(state_shape=gates.single_observation_space.shape, hidden_sizes=[32], activation=torch.nn.Tanh)


def gaussian(mean_and_spread):
    return torch.distributions.Independent(torch.distributions.Normal(*mean_and_spread), 1)


actor = ContinuousActorProbabilistic(preprocess_net=network(), action_shape=gates.single_action_space.shape)
torch.nn.init.constant_(actor.sigma_param, -1.5)
policy = ProbabilisticActorPolicy(actor=actor, dist_fn=gaussian, action_space=gates.single_action_space)
critic = ContinuousCritic(preprocess_net=network())
ppo = PPO(policy=policy, critic=critic, optim=AdamOptimizerFactory(lr=3e-3), gamma=0, max_batchsize=rollout)
ppo.run_training(
    OnPolicyTrainerParams(
        training_collector=Collector(ppo, envs, VectorReplayBuffer(rollout, gates.num_envs)),
        max_epochs=1,
        epoch_num_steps=int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000,
        collection_step_num_env_steps=rollout,
        batch_size=rollout // 4,
        show_progress=False,
    )
)

agent = as_agent(lambda rows: actor(rows)[0][0], gates, batched=True)  # its mean action
result = run("SurfaceCalib-v0", agent, env={"distance": 5}, budget=1_000_000, seed=2000)
print(f"regret on a step at distance 5: {result.scores['regret']:.2f}")
