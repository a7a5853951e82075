"""Agents that take pairs gain by them, and the others run as before."""

import gymnasium
import numpy as np
import pytest
import stim

from selfcal_agents import SPSA, MaskedSPSA, ModelBased
from selfcal_benchmarks import run
from selfcal_gym import Problem, check_agent, play
from selfcal_gym.gates.signals import Signals
from selfcal_gym.gates.whitening import whitening

ID = "SurfaceCalib-v0"
COLOUR = stim.Circuit.generated(
    "color_code:memory_xyz", distance=5, rounds=5, after_clifford_depolarization=1e-3
)


@pytest.mark.parametrize(
    ("agent", "env_id", "env", "most"),
    [
        ("model-based", ID, {"distance": 5}, 0.8),
        ("model-based", ID, {"drift": "sinusoid", "fold": True}, 0.8),
        ("model-based", "StimCalib-v0", {"circuit": COLOUR}, 0.8),
        pytest.param("model-based", "BBCalib-v0", {}, 0.7, marks=pytest.mark.long),
        ("masked-spsa", ID, {"distance": 5, "drift": "walk"}, 0.9),
        ("gate-rule", ID, {"drift": "walk"}, 0.9),
    ],
)
def test_pairs_lower_the_regret(agent, env_id, env, most):
    plain, paired = (
        run(env_id, agent, env={**env, "pairs": pairs}, preset="tuned", budget=800_000, seed=40)
        for pairs in (False, True)
    )
    assert paired.pairs and paired.scores["regret"] < most * plain.scores["regret"]


@pytest.mark.parametrize("hardware", [None, "superconducting"])
@pytest.mark.parametrize("drift", ["none", {"name": "sinusoid", "period": 15_000}])
def test_model_based_does_no_harm_with_pairs(drift, hardware):
    env = {"drift": drift, "hardware": hardware, "pairs": True}
    assert run(ID, "model-based", env=env, seed=40).harm < 1.02


@pytest.mark.parametrize("folded", [False, True])
def test_whitening_keeps_the_information_that_diagonal_weights_lose(folded):
    problem = gymnasium.make(ID, distance=5, pairs=True).unwrapped.problem
    signals = Signals(problem)
    covariance, weights = signals.covariance(problem.mechanisms.strengths, folded), signals.weights.toarray()
    matrix, dense = whitening(covariance, 48).toarray(), covariance.toarray()
    best = (weights * np.linalg.solve(dense, weights)).sum(axis=0)

    def kept(filters):
        return (filters * weights).sum(axis=0) ** 2 / (filters * (dense @ filters)).sum(axis=0) / best

    assert np.median(kept(matrix.T @ matrix @ weights)) > 0.93
    assert np.median(kept(weights / dense.diagonal()[:, None])) < 0.75


@pytest.mark.filterwarnings("ignore:the agent cannot be checkpointed")
def test_the_harness_play_and_the_check_pass_pairs_only_to_those_that_take_them():
    env = gymnasium.make(ID, pairs=True, action_scale=2)
    heard = []

    def listening(problem, seed, **settings):
        agent = SPSA(problem, seed, **settings)
        agent.tell = lambda rates, pairs=None: (heard.append((rates, pairs)), SPSA.tell(agent, rates))
        return agent

    for drive in (
        lambda agent: run(ID, agent, env={"pairs": True}, settings={"shots": 1000}, budget=4000),
        lambda agent: play(env, agent(env.unwrapped.problem, 0, shots=1000), seed=0, steps=3),
        check_agent,
    ):
        heard.clear()
        drive(SPSA), drive(listening)
        assert [part.shape for part in heard[-1]] == [(2, 48), (2, 50)]
    assert not run(ID, listening, settings={"shots": 1000}, budget=4000).pairs and heard[-1][1] is None


def test_the_check_finds_what_goes_wrong_only_with_pairs():
    class Needy(SPSA):
        def tell(self, rates, pairs):
            super().tell(rates)

    class Unseeded(SPSA):
        def tell(self, rates, pairs=None):
            super().tell(rates if pairs is None else rates * np.random.default_rng().random())

    for agent, message in ((Needy, "default None"), (Unseeded, "one seed differ")):
        with pytest.raises(AssertionError, match=message):
            check_agent(agent)


@pytest.mark.parametrize("kind", [MaskedSPSA, ModelBased])
def test_bad_pairs_are_refused_and_change_nothing(kind):
    agent, plain = kind(gymnasium.make(ID, pairs=True).unwrapped.problem, 0), kind(Problem([[1]]), 0)
    probes = agent.ask()
    rates = np.full((len(probes), 48), 0.1)
    for pairs in (
        np.zeros((len(probes), 49)),
        np.full((len(probes), 50), np.nan),
        np.full((len(probes), 50), 2),
    ):
        with pytest.raises(ValueError, match="pairs must"):
            agent.tell(rates, pairs=pairs)
    assert np.array_equal(agent.ask(), probes)
    with pytest.raises(ValueError, match="has no pairs"):
        plain.tell(np.zeros((len(plain.ask()), 1)), pairs=[[0]])


@pytest.mark.parametrize("name", ["model-based", "masked-spsa", "gate-rule"])
@pytest.mark.filterwarnings("ignore:the device starts saturated")
@pytest.mark.parametrize("env", [{"base_error": 0}, {"sensitivity": 3}, {"params_per_gate": 12}])
@pytest.mark.filterwarnings("ignore:the first probes give rates near 0.5")
def test_odd_devices_give_finite_controls(name, env):
    assert np.isfinite(run(ID, name, env={**env, "distance": 2, "pairs": True}, budget=100_000).control).all()
