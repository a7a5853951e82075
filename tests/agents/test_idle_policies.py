"""The two agents that steer idle frequencies: `gate-rnn`, with its trainer, and `gate-map`."""

import functools
import json
import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from selfcal_agents import GateMap, GateRNN
from selfcal_agents.gate_rnn import ppo
from selfcal_agents.gate_rnn.agent import SHIPPED
from selfcal_benchmarks import run
from selfcal_gym import Problem
from selfcal_gym.agent import tell
from selfcal_gym.rl import RawView, as_agent

DEFECTS = {"drift": "none", "pairs": True, "fold": True, "device_seed": None}


def regret(agent, budget=600_000, distance=3, **how):
    env = {**DEFECTS, "distance": distance}
    return run("TransmonCalib-v0", agent, env=env, budget=budget, seed=3000, **how).scores["regret"]


@pytest.fixture
def device():
    env = gymnasium.make("TransmonCalib-v0", **DEFECTS)
    env.reset(seed=0)
    return env.unwrapped.device


@pytest.mark.parametrize("distance", [3, pytest.param(5, marks=pytest.mark.long)])
def test_both_leave_under_three_quarters_of_the_regret_of_following_the_gradient(distance):
    bar = 0.75 * regret("gate-rule", distance=distance, preset="defects")
    assert regret("gate-rnn", distance=distance) < bar and regret("gate-map", distance=distance) < bar


@pytest.mark.parametrize("agent_class", [GateRNN, GateMap])
@pytest.mark.parametrize("pairs", [False, True])
def test_they_move_idle_frequencies_and_nothing_else(agent_class, device, pairs):
    agent, moved = agent_class(device.problem, 0), np.zeros(device.problem.num_controls, bool)
    for _ in range(200):
        tell(agent, device.measure(agent.ask(), agent.shots, pairs), device.problem)
        moved |= agent.recommend() != 0
    assert moved.any() and set(np.flatnonzero(moved)) <= set(device.idle_controls)


@pytest.mark.parametrize("agent_class", [GateRNN, GateMap])
@pytest.mark.parametrize("rate", [0.0, 0.5, 1.0])
@pytest.mark.filterwarnings("ignore:the first probes give rates near 0.5")
def test_dead_or_saturated_detectors_leave_them_in_the_box(agent_class, device, rate):
    agent, problem = agent_class(device.problem, 0), device.problem
    for _ in range(30):
        agent.ask()
        tell(agent, np.full((1, problem.num_detectors + problem.num_pair_groups), rate), problem)
    assert np.abs(agent.recommend()).max() <= 1


@pytest.mark.parametrize("agent_class", [GateRNN, GateMap])
def test_a_device_without_idle_frequencies_gets_a_warning(agent_class):
    with pytest.warns(UserWarning, match="every control stays at 0"):
        result = run("SurfaceCalib-v0", agent_class, budget=5000)
    assert result.scores["regret"] == pytest.approx(1)


def test_the_trainer_reads_the_columns_that_it_names(device):
    view, idle = RawView(device.problem, max_move=ppo.MAX_MOVE), device.idle_controls // 2
    view.move(np.tile([0.5, 0], (device.problem.num_gates, 1)))
    rewards = view.update(device.measure(view.control, 1000))
    observations = view.observations()
    assert np.array_equal(np.flatnonzero(observations[:, ppo.IS_FREQUENCY]), idle)
    control, move, level = observations[idle][:, ppo.READ].T
    assert set(control) == {0.25} and set(move) == {0.5} and (level * rewards[idle] < 0).all()


def test_moves_are_drawn_with_the_chances_of_their_logits():
    chances = np.array([0.1, 0.6, 0.0, 0.3])
    choices = ppo.drawn(np.tile(np.log(chances + 1e-30) + 500, (1000, 1)), (np.arange(1000) + 0.5) / 1000)
    np.testing.assert_allclose(np.bincount(choices) / 1000, chances, atol=1e-3)


def test_the_agent_is_the_trainers_policy():
    theirs = as_agent(functools.partial(ppo.act, ppo.load(SHIPPED)), ppo.make_env())
    assert regret(theirs, 100_000) == pytest.approx(regret("gate-rnn", 100_000), rel=1e-3)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:500], "Expecting"),
        (lambda text: "[]", "list indices"),
        (lambda text: text.replace('"format":1', '"format":2'), "format"),
        (lambda text: text.replace('"output"', '"other"'), "lacks 'output'"),
        (lambda text: text.replace('"input":[[', '"input":[[0,'), "input"),
    ],
)
def test_damaged_weights_are_named(tmp_path, damage, cause):
    (tmp_path / "weights.json").write_text(damage(SHIPPED.read_text()))
    with pytest.raises(ValueError, match=f"cannot read gate-rnn's weights.*{cause}"):
        GateRNN(Problem([[1]]), 0, weights=str(tmp_path / "weights.json"))


def test_the_shipped_weights_are_those_of_the_default_command():
    document = json.loads(SHIPPED.read_text())
    assert (document["episodes"], document["seed"]) == (ppo.EPISODES, 0)


@pytest.mark.long
def test_a_copy_of_the_trainer_learns_to_beat_the_gradient(tmp_path):
    shutil.copy(ppo.__file__, tmp_path / "mine.py")
    subprocess.run([sys.executable, "mine.py", "mine.json", "--episodes", "8"], cwd=tmp_path, check=True)
    trained = regret("gate-rnn", 2_000_000, settings={"weights": str(tmp_path / "mine.json")})
    assert trained < regret("gate-rule", 2_000_000, preset="defects")
