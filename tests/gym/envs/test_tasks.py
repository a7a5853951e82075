"""Every ranked task is an env, and an episode has the regret of a ranked run."""

import itertools

import gymnasium
import jax
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from selfcal_agents import MaskedSPSA, ModelBased
from selfcal_benchmarks import run
from selfcal_benchmarks.suites.reader import load_suite
from selfcal_gym import TASK_IDS, functional
from selfcal_gym.envs.play import play
from selfcal_gym.rl import PerGate, as_agent, parallel_env
from selfcal_gym.tasks import TASKS

SHARED = "selfcal/frontier-shared-v0"
FEW_UPDATES = "selfcal/frontier-few-updates-v0"

# One task of each family, with a budget that keeps it quick. Some end between two batches.
FAMILIES = {
    "selfcal/quick-surface-d3-sinusoid-v0": 200_000,
    "selfcal/quick-rydberg-step-v0": 200_000,
    "selfcal/standard-bb-72-jumps-v0": 201_000,
    "selfcal/hardware-surface-d3-pink-v0": 3_000_000,
    "selfcal/pairs-surface-d3-walk-v0": 200_000,
    "selfcal/frontier-defects-d3-v0": 200_000,
    SHARED: 3_000_000,
    FEW_UPDATES: 6_100_000,
    "selfcal/frontier-chip-v0": 2_000_000,
    "selfcal/stress-saturating-walk-v0": 200_000,
}
each_family = pytest.mark.parametrize(("task", "budget"), FAMILIES.items())


def episode(env, policy, seed=3):
    """The `info` of its last step."""
    observation, _ = env.reset(seed=seed)
    while True:
        observation, _, _, truncated, info = env.step(policy(observation))
        if np.all(truncated):
            return {name: np.ravel(value)[0] for name, value in info.items()}


def ranked(task, agent, budget, seed=3):
    return run(task, agent, budget=budget, seed=seed)


def against_the_gradient(rows):
    xp = rows.__array_namespace__()
    params = (rows.shape[1] - 5) // 2
    return xp.concatenate([-0.15 * rows[:, 1 : params + 1], 0 * rows[:, :1]], axis=1)


def test_the_ids_are_the_tasks_of_the_ranking_suites():
    suites = map(load_suite, ["quick", "standard", "hardware", "pairs", "frontier", "stress"])
    specs = [task.spec for suite in suites for task in suite.tasks]
    defined = [TASKS[task_id] for task_id in TASK_IDS]
    assert [(spec.suite, spec.name, spec.env, spec.budget) for spec in specs] == [
        (task.suite, task.name, task.env, task.budget) for task in defined
    ]


@each_family
@pytest.mark.parametrize("probes", [None, 3])
def test_a_flat_episode_is_a_ranked_run(task, budget, probes):
    """The policy ignores what it sees, so no noise comes between the two."""
    env = gymnasium.make(task, budget=budget, probes=probes, action_scale=0.01)
    action = np.random.default_rng(0).uniform(-1, 1, env.action_space.shape).astype(np.float32)
    info = episode(env, lambda _: action)
    result = ranked(task, as_agent(lambda _: action, env), budget)
    assert env.unwrapped.device.clock == budget and abs(result.scores["regret"] - 1) > 0.01
    assert [info["regret"], info["harm"]] == pytest.approx([result.scores["regret"], result.harm], rel=2e-3)


@each_family
@pytest.mark.parametrize("probes", [1, pytest.param(2, marks=pytest.mark.long)])
def test_an_episode_of_the_raw_view_is_a_ranked_run(task, budget, probes):
    gates = PerGate(gymnasium.make(task, budget=budget), view="raw", max_move=0.01, probes=probes)
    actions = np.random.default_rng(0).uniform(-1, 1, gates.action_space.shape)
    result = ranked(task, as_agent(lambda _, problem: actions, gates), budget)
    assert abs(result.scores["regret"] - 1) > 0.01
    assert episode(gates, lambda _: actions)["regret"] == pytest.approx(result.scores["regret"], rel=2e-3)


@each_family
@pytest.mark.parametrize("probes", [pytest.param(1, marks=pytest.mark.long), 4])
def test_an_episode_of_the_gate_view_is_a_ranked_run(task, budget, probes):
    """Gates that stand still pay for their dithers alone, which the latency dilutes."""
    gates = PerGate(gymnasium.make(task, budget=budget), radius=0.1, probes=probes)
    actions = np.zeros(gates.action_space.shape)
    cost = ranked(task, as_agent(lambda _, problem: actions, gates), budget).scores["regret"] - 1
    assert episode(gates, lambda _: actions)["regret"] - 1 == pytest.approx(cost, rel=0.1)


@pytest.mark.parametrize(("task", "probes"), [(SHARED, 1), (FEW_UPDATES, 8)])
def test_a_policy_that_steers_has_one_regret_in_both(task, probes):
    gates = PerGate(gymnasium.make(task, budget=8_000_000), probes=probes)
    regret = ranked(task, as_agent(against_the_gradient, gates), 8_000_000).scores["regret"]
    assert regret < 0.9 and episode(gates, against_the_gradient)["regret"] == pytest.approx(regret, rel=0.08)


@each_family
@pytest.mark.parametrize("probes", [pytest.param(1, marks=pytest.mark.long), 4])
def test_an_agent_that_is_played_through_probes_runs_as_ranked(task, budget, probes):
    class Wanderer:
        """Its batches change in size and in shots."""

        def __init__(self, problem, seed):
            self.rng = np.random.default_rng(0)
            self.control = np.zeros(problem.num_controls)
            self.shots = 1000

        def ask(self):
            return self.control + self.rng.normal(0, 0.1, (self.rng.integers(1, 7), len(self.control)))

        def tell(self, rates):
            self.control = self.control + self.rng.normal(0, 0.02, len(self.control))
            self.shots = int(self.rng.integers(500, 3000))

        def recommend(self):
            return self.control

    env = gymnasium.make(task, budget=budget, probes=probes)
    play(env, Wanderer(env.unwrapped.problem, 0), seed=3)
    assert env.unwrapped.regret == pytest.approx(ranked(task, Wanderer, budget).scores["regret"], rel=2e-3)


@pytest.mark.parametrize("agent", [MaskedSPSA, ModelBased])
def test_a_shipped_agent_that_is_played_has_its_ranked_regret(agent):
    task = "selfcal/quick-surface-d3-step-v0"
    env = gymnasium.make(task, probes=4)
    play(env, agent(env.unwrapped.problem, 0), seed=3)
    assert env.unwrapped.regret == pytest.approx(run(task, agent, seed=3).scores["regret"], rel=0.15)


def jax_harms(env, policy, episodes):
    def step(carry):
        key, observation, state, _, _ = carry
        key, own = jax.random.split(key)
        observation, state, _, done, info = env.step(own, state, policy(observation))
        return key, observation, state, done, info["harm"]

    def one(key):
        return jax.lax.while_loop(lambda carry: ~carry[3], step, (key, *env.reset(key), False, 0.0))[4]

    return np.array(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), episodes)))


@pytest.mark.long
@pytest.mark.parametrize(("task", "view"), list(zip(FAMILIES, itertools.cycle(["dithered", None, "raw"]))))
def test_jax_episodes_have_the_law_of_ranked_runs(task, view):
    """By harm, since one episode's regret has a heavy tail where little has drifted."""
    budget = FAMILIES[task] // 2
    env, _ = functional.make(
        task, budget=budget, autoreset=False, action_scale=0.02, probes=None if view else 2
    )
    if view == "dithered":
        env = functional.PerGate(env, radius=0.15, probes=2)
        policy = against_the_gradient
    else:
        env = functional.PerGate(env, view="raw", max_move=0.02) if view else env
        shape = (env.problem.num_gates,) * bool(view) + env.action_space().shape
        action = np.random.default_rng(0).uniform(-1, 1, shape)

        def policy(_):
            return action

    agent = as_agent(policy, env, batched=view is not None)
    ours = jax_harms(env, policy, 24)
    theirs = np.array([ranked(task, agent, budget, seed).harm for seed in range(12)])
    error = np.sqrt(ours.var(ddof=1) / len(ours) + theirs.var(ddof=1) / len(theirs))
    assert abs(ours.mean() - theirs.mean()) < 4 * error < abs(theirs.mean() - 1)


@pytest.mark.parametrize("probes", [None, 2])
def test_a_task_passes_gymnasiums_checks(probes):
    check_env(gymnasium.make(f"selfcal_gym:{SHARED}", probes=probes).unwrapped, skip_render_check=True)


def test_an_episode_spends_the_budget_on_a_new_device():
    env = gymnasium.make("selfcal/quick-surface-d3-step-v0", shots=100_000)
    first = episode(env, lambda _: np.zeros(205), seed=0)
    assert env.unwrapped.device.clock == 1_000_000 and first["regret"] == pytest.approx(1)
    rates = env.unwrapped.device.expected_rates(env.unwrapped.device.setpoint + 0.1)
    env.reset()
    assert not np.allclose(env.unwrapped.device.expected_rates(env.unwrapped.device.setpoint + 0.1), rates)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_members_of_a_vector_env_are_single_episodes(mode):
    arguments = {"budget": 300_000, "probes": 2, "distance": 3}
    envs = gymnasium.make_vec(SHARED, 2, vectorization_mode=mode, **arguments)
    action = np.random.default_rng(0).uniform(-1, 1, envs.single_action_space.shape)
    single = episode(gymnasium.make(SHARED, **arguments), lambda _: action)
    assert episode(envs, lambda _: np.stack([action] * 2))["regret"] == pytest.approx(single["regret"])


def test_pettingzoo_ends_with_the_budget():
    env = parallel_env(FEW_UPDATES, probes=2, budget=1_000_000)
    env.reset(seed=0)
    steps = 0
    while env.agents:
        *_, infos = env.step({agent: np.zeros(6) for agent in env.agents})
        steps += 1
    assert steps == 5 and 1 < next(iter(infos.values()))["regret"] < 1.1


def test_the_command_lists_and_runs_a_task(selfcal):
    listed = selfcal("list").output
    assert all(task in listed for task in TASK_IDS)
    assert '"shots": 1000000' in selfcal("run", "selfcal/quick-surface-d3-step-v0", "fixed", "--json").output
    assert SHARED in selfcal("run", "selfcal/frontier-shard-v0", "fixed", code=2).output


@pytest.mark.parametrize("bad", [{"probes": 0}, {"probes": 1.5}, {"probes": 10**9}, {"budget": 0}])
def test_bad_probes_and_budgets_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gymnasium.make(SHARED, **bad)
