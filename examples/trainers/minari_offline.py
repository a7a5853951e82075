"""Record the gate view as a Minari data set, read it back, and learn from it offline.

It needs: pip install "minari[create,hdf5]". Minari stores it under $MINARI_DATASETS_PATH, or in ~/.minari.
"""

import sys

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from selfcal_benchmarks import run
from selfcal_gym.rl import PerGate, as_agent

NAME, STEPS = "selfcal/gates-random-v0", int(sys.argv[1]) if len(sys.argv) > 1 else 500

# Minari's collector takes single envs only. So record arrays, and store an episode for each gate.
envs = PerGate(gymnasium.make_vec("selfcal_gym:SurfaceCalib-v0", 8, shots=1000, max_episode_steps=2 * STEPS))
rng, first = np.random.default_rng(100), envs.reset(seed=100)[0]
actions = rng.uniform(-0.5, 0.5, (STEPS, *envs.action_space.shape)).astype(np.float32)
seen, rewards, ends, cuts = map(np.array, zip(*(envs.step(action)[:4] for action in actions), strict=True))
columns = {"observations": np.concatenate([first[None], seen]), "actions": actions, "rewards": rewards}
columns |= {"terminations": ends, "truncations": cuts}
episodes = [EpisodeBuffer(**{k: v[:, gate] for k, v in columns.items()}) for gate in range(envs.num_envs)]
if NAME not in minari.list_local_datasets():
    spaces = {"observation_space": envs.single_observation_space, "action_space": envs.single_action_space}
    minari.create_dataset_from_buffers(NAME, episodes, algorithm_name="random actions", **spaces)

# Fit the reward's slope in the action as a linear function of the observation, and act along that slope.
episodes = list(minari.load_dataset(NAME))
observations = np.concatenate([episode.observations[:-1] for episode in episodes])
actions, rewards = (
    np.concatenate([getattr(each, name) for each in episodes]) for name in ("actions", "rewards")
)
slopes = np.linalg.lstsq(observations, (rewards - rewards.mean())[:, None] * actions / actions.var())[0]

agent = as_agent(lambda observation: observation @ slopes, envs)
result = run("SurfaceCalib-v0", agent, env={"distance": 5}, budget=1_000_000, seed=2000)
print(f"regret on a step at distance 5: {result.scores['regret']:.2f}")
