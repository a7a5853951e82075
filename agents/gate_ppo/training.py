"""Train the policy with Stable-Baselines3's own PPO."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import gymnasium

from selfcal_gym import drift, validation
from selfcal_gym.rl import PerGate, to_sb3

from ..base import Settings
from .network import Network

if TYPE_CHECKING:
    from stable_baselines3 import PPO

STEPS = 20_000_000
SEED = 5000

# An episode is 500,000 shots. One device follows each drift.
_DRIFTS = [drift.Step(), drift.Jumps(times=(0, 250_000)), drift.Linear(), drift.Sinusoid(), drift.Walk()]


def gate_ppo_settings(**changes: object) -> Settings:
    """Keyword arguments for `stable_baselines3.PPO` that learn on `PerGate`, with a few hundred members.

    A gate's reward holds its action's whole effect, hence `gamma=0` and a linear critic. It is mostly shot
    noise, hence large batches, each used once, and a learning rate that falls to zero.

    Args:
        **changes: settings that replace these.

    Returns:
        A new dict.
    """
    return {
        "gamma": 0.0,
        "n_steps": 16,
        "batch_size": 1312,  # divides a rollout on eight devices of distance 3
        "n_epochs": 1,
        "learning_rate": _falling,
        "device": "cpu",
        "policy_kwargs": {"net_arch": {"pi": [32], "vf": []}, "log_std_init": -1.5},
        **changes,
    }


def _falling(remaining: float) -> float:
    return 3e-3 * max(remaining, 0)


def train(
    steps: int = STEPS, seed: int = SEED, progress: Callable[[int], None] = lambda done: None
) -> Network:
    """Train on the distance-3 surface code, with a new device and drift in every episode."""
    steps = validation.integer("steps", steps)
    seed = validation.integer("seed", seed, 0, 2**32 - 1)
    count = 2 * len(_DRIFTS)
    devices = gymnasium.make_vec("SurfaceCalib-v0", count, shots=500, device_seed=None, truth=False)
    envs = PerGate(devices)
    envs.set_attr("drift", 2 * _DRIFTS)
    wrapped = to_sb3(envs)  # names the extra, if it is missing

    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", wrapped, seed=seed, **gate_ppo_settings(batch_size=8 * envs.num_envs))

    def report(*_: object) -> bool:
        progress(model.num_timesteps)
        return True

    return network_of(model.learn(steps, report))


def network_of(model: "PPO") -> Network:
    """The mean action of a PPO model with the usual tanh layers."""
    policy: Any = model.policy
    modules = [*policy.mlp_extractor.policy_net[::2], policy.action_net]
    return Network([(each.weight.detach().numpy().T, each.bias.detach().numpy()) for each in modules])
