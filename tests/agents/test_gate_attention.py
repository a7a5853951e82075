"""`gate-attention`: its network, its agent, and the file that trains it."""

import functools
import json
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest

from selfcal_agents import GateAttention
from selfcal_agents.gate_attention import policy
from selfcal_agents.gate_attention.agent import SHIPPED
from selfcal_benchmarks import run
from selfcal_gym import Problem
from selfcal_gym.agent import tell
from selfcal_gym.rl import as_agent

OBSERVATIONS = np.random.default_rng(0).normal(0, 0.2, (30, 7, 14)).astype(np.float32)  # steps, gates


def regret(agent, seed=4000, **how):
    return run(policy.TASK, agent, seed=seed, **how).scores["regret"]


def last_actions(weights, observations):
    memory = None
    for rows in observations:
        actions, memory = policy.act(weights, rows, memory)
    return np.array(actions)


@pytest.mark.parametrize("seed", [4000, pytest.param(4001, marks=pytest.mark.long)])
def test_it_leaves_under_four_fifths_of_gate_rules_regret_on_shared(seed):
    assert regret("gate-attention", seed) < 0.8 * regret("gate-rule", seed, preset="hardware")


def test_attention_is_a_ridge_regression_of_the_values_on_the_keys():
    rng = np.random.default_rng(0)
    keys, values = rng.normal(size=(40, policy.KEYS)), rng.normal(size=(40, 3))
    alike = keys @ keys.T
    expected = alike @ np.linalg.solve(alike + 40 * np.eye(40), values)
    np.testing.assert_allclose(policy.attention(keys[None], values[None])[0], expected, atol=1e-9)


def test_gates_have_no_order_and_controls_no_sign():
    weights, order = policy.load(SHIPPED), np.random.default_rng(1).permutation(7)
    actions = last_actions(weights, OBSERVATIONS)
    np.testing.assert_allclose(last_actions(weights, OBSERVATIONS[:, order]), actions[order], atol=1e-4)
    mirrored = OBSERVATIONS * np.repeat([-1, 1], [10, 4]).astype(np.float32)
    np.testing.assert_allclose(last_actions(weights, mirrored), -actions, atol=1e-4)


@pytest.mark.parametrize("talks", [False, True])
def test_a_gate_hears_the_others_only_through_attention(talks):
    weights = policy.load(SHIPPED)
    weights["keys"] = np.array(policy.first_weights(jax.random.key(0), talks)["keys"])
    others_changed = OBSERVATIONS.copy()
    others_changed[:, 1:, :5] *= -1
    change = last_actions(weights, others_changed)[0] - last_actions(weights, OBSERVATIONS)[0]
    assert (np.abs(change).max() > 1e-4) == talks


def test_the_agent_is_the_trainers_policy():
    theirs = as_agent(functools.partial(policy.act, policy.load(SHIPPED)), policy.make_env(policy.TASK))
    ours = regret("gate-attention", budget=2_000_000)
    assert regret(theirs, budget=2_000_000) == pytest.approx(ours, rel=1e-3)


@pytest.mark.parametrize("rate", [0.0, 1.0])
def test_dead_or_saturated_detectors_leave_it_in_the_box(rate):
    problem = Problem([[1, 0], [1, 1]])
    agent = GateAttention(problem, 0)
    for _ in range(30):
        tell(agent, np.full((len(agent.ask()), 2), rate), problem)
    assert np.abs(agent.recommend()).max() <= 1


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:500], "Expecting"),
        (lambda text: text.replace('"format":1', '"format":2'), "format"),
        (lambda text: text.replace('"keys"', '"other"'), "lacks 'keys'"),
        (lambda text: text.replace('"gains":[[', '"gains":[[0,'), "gains"),
    ],
)
def test_damaged_weights_are_named(tmp_path, damage, cause):
    (tmp_path / "weights.json").write_text(damage(SHIPPED.read_text()))
    with pytest.raises(ValueError, match=f"cannot read gate-attention's weights.*{cause}"):
        GateAttention(Problem([[1]]), 0, weights=str(tmp_path / "weights.json"))


def test_the_shipped_weights_are_those_of_the_default_command():
    notes = json.loads(SHIPPED.read_text())
    made_by = [notes[name] for name in ("task", "rounds", "seed", "attention")]
    assert made_by == [policy.TASK, policy.ROUNDS, 0, True]


@pytest.mark.long
def test_a_copy_of_the_trainer_learns_to_beat_gate_rule(tmp_path):
    shutil.copy(policy.__file__, tmp_path / "mine.py")
    command = [sys.executable, "mine.py", policy.TASK, "mine.json", "--rounds", "3"]
    subprocess.run(command, cwd=tmp_path, check=True)
    trained = regret("gate-attention", settings={"weights": str(tmp_path / "mine.json")})
    assert trained < regret("gate-rule", preset="hardware")
