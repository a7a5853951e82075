"""What every agent promises, the check for authors, and the adapter to `env.step`."""

import copy
import pickle
import sys

import gymnasium
import numpy as np
import pytest

from selfcal_agents import PPO, Fixed, MaskedSPSA, ModelBased
from selfcal_benchmarks import run
from selfcal_benchmarks.loading import registry
from selfcal_gym import Problem, check_agent, play

AGENTS = sorted(filter(registry.is_shipped, registry.entry_points()))


def with_expected_warnings(name):
    """Two agents say that they have nothing to steer on a surface code."""
    has_nothing_to_steer = pytest.mark.filterwarnings("ignore:.* steers only gates of the kind 'frequency'")
    return pytest.param(name, marks=has_nothing_to_steer if name in ("gate-map", "gate-rnn") else ())


@pytest.fixture(params=[with_expected_warnings(name) for name in AGENTS])
def agent_class(request):
    return registry.load_agent(request.param)


@pytest.fixture
def device():
    return gymnasium.make("SurfaceCalib-v0", distance=2).unwrapped.device


@pytest.mark.filterwarnings("error:the agent cannot be checkpointed")
def test_conformance(agent_class):
    check_agent(agent_class)
    check_agent(agent_class, **agent_class.presets["tuned"])


def test_an_agent_with_no_settings_is_the_tuned_one(agent_class, device):
    plain = agent_class(device.problem, 0)
    tuned = agent_class(device.problem, 0, **agent_class.presets["tuned"])
    for _ in range(4):
        np.testing.assert_array_equal(plain.ask(), tuned.ask())
        assert plain.shots == tuned.shots
        rates = device.measure(plain.ask(), plain.shots)
        plain.tell(rates), tuned.tell(rates)
    np.testing.assert_array_equal(plain.recommend(), tuned.recommend())


def test_a_preset_leaves_no_tuned_setting_to_the_defaults(agent_class):
    """Otherwise a new search would change it."""
    tuned = {name for name, value in agent_class.presets["tuned"].items() if value is not None}
    assert all(tuned <= preset.keys() for preset in agent_class.presets.values())


@pytest.mark.parametrize("name", ["masked-spsa", "masked-pg", "masked-ppo", "adept"])
def test_the_defaults_follow_a_sinusoid(name):
    assert run("SurfaceCalib-v0", name, env={"drift": "sinusoid"}, budget=1e6).scores["regret"] < 0.7


def test_a_bad_tell_changes_nothing(agent_class, device):
    agent, twin = agent_class(device.problem, 0), agent_class(device.problem, 0)
    with pytest.raises(ValueError, match="call ask"):
        agent.tell(np.zeros((1, 1)))
    for _ in range(3):
        rates = device.measure(agent.ask(), agent.shots)
        for bad, message in [(rates + np.nan, "nan"), (rates[:, 1:], "shape"), (rates + 2, "from 0 to 1")]:
            with pytest.raises(ValueError, match=message):
                agent.tell(bad)
        np.testing.assert_array_equal(agent.ask(), twin.ask())
        agent.tell(rates), twin.tell(rates)
    np.testing.assert_array_equal(agent.recommend(), twin.recommend())


@pytest.mark.parametrize("rate", [0.0, 0.5, 1.0])
@pytest.mark.filterwarnings("ignore:the first probes give rates near 0.5")
def test_dead_or_saturated_detectors_give_finite_controls(agent_class, device, rate):
    agent = agent_class(device.problem, 0)
    with np.errstate(all="raise", under="ignore"):
        for _ in range(30):
            agent.tell(np.full((len(agent.ask()), device.problem.num_detectors), rate))
    assert np.abs(agent.recommend()).max() <= 1


def test_a_copy_continues_identically(agent_class, device):
    agent = agent_class(device.problem, 0)
    agent.tell(device.measure(agent.ask(), agent.shots))
    np.testing.assert_array_equal(copy.deepcopy(agent).ask(), agent.ask())


def test_a_pickle_continues_identically(agent_class, device):
    agent, twin = (agent_class(device.problem, 0) for _ in range(2))
    for _ in range(3 if agent_class is PPO else 30):  # past any opening phase
        twin = pickle.loads(pickle.dumps(twin))
        np.testing.assert_array_equal(twin.ask(), agent.ask())
        rates = device.measure(agent.ask(), agent.shots)
        agent.tell(rates), twin.tell(rates)
    np.testing.assert_array_equal(twin.recommend(), agent.recommend())


def test_a_new_process_continues_identically(device, python, tmp_path):
    agent = MaskedSPSA(device.problem, 0, rule="adam")  # its optimizer's state is in JAX
    agent.tell(device.measure(agent.ask(), agent.shots))
    saved = pickle.dumps(agent)
    agent.tell(rates := device.measure(agent.ask(), agent.shots))
    (tmp_path / "saved").write_bytes(pickle.dumps((saved, rates)))
    script = """
        import pickle
        saved, rates = pickle.load(open("saved", "rb"))
        agent = pickle.loads(saved)
        agent.ask(), agent.tell(rates)
        print(agent.ask().tobytes().hex())
    """
    assert python(script).strip() == agent.ask().tobytes().hex()


def test_negative_shots_are_refused(agent_class):
    with pytest.raises(ValueError, match=r"shots must be .* got -3"):
        agent_class(Problem([[1]]), 0, shots=-3)


def test_ppo_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[sb3\]"'):
        PPO(Problem([[1]]), 0)


class Unseeded(Fixed):
    def ask(self):
        return super().ask() + np.random.default_rng().uniform(0, 0.1)


class Flat(Fixed):
    def ask(self):
        return super().ask()[0]


class Outside(Fixed):
    def recommend(self):
        return super().recommend() - 0.9


class Restless(MaskedSPSA):
    def recommend(self):
        self._rng.random(8)
        return super().recommend()


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (Unseeded, "one seed differ"),
        (Flat, "shape"),
        (Outside, "left the bounds"),
        (Restless, "changed the run"),
        (lambda problem, seed: object(), "lacks ask"),
    ],
)
def test_check_agent_names_the_broken_rule(broken, message):
    with pytest.raises(AssertionError, match=message):
        check_agent(broken)


class Closure(Fixed):
    def tell(self, rates):
        self.last = lambda: rates


class Forgetful(MaskedSPSA):
    def __getstate__(self):
        return {**vars(self), "_rng": np.random.default_rng(0)}


class Global(Fixed):
    def __init__(self, problem, seed):
        super().__init__(problem, seed)
        np.random.seed(seed)

    def ask(self):
        return super().ask() + np.random.uniform(0, 0.1)


@pytest.mark.parametrize(
    ("agent", "message"), [(Closure, "lambda"), (Forgetful, "differently"), (Global, "differently")]
)
def test_check_agent_warns_of_what_a_checkpoint_loses(agent, message):
    with pytest.warns(UserWarning, match=f"cannot be checkpointed.*{message}") as caught:
        check_agent(agent)
    assert len(caught) == 1


def test_play_equals_driving_the_device():
    env, other = (gymnasium.make("SurfaceCalib-v0", shots=10**9, action_scale=2) for _ in range(2))
    settings = {"shots": 10**9, "radius": 0.2, "rule": "constant", "learning_rate": 0.03, "decay": 100}
    played, driven = (MaskedSPSA(env.unwrapped.problem, 0, **settings) for _ in range(2))
    assert len(play(env, played, seed=3, steps=40)) == 40
    other.reset(seed=3)
    for _ in range(20):
        driven.tell(other.unwrapped.device.measure(driven.ask(), driven.shots))
    assert np.abs(driven.recommend()).max() > 1e-3
    np.testing.assert_allclose(played.recommend(), driven.recommend(), atol=2e-5)


@pytest.mark.parametrize("seed", range(3))
def test_play_lets_model_based_plan_for_the_length_of_a_step(seed):
    """Its brief probes would each take a whole step, and leave a third of the gap."""
    env = gymnasium.make("SurfaceCalib-v0", shots=1000, action_scale=2)
    agent = ModelBased(env.unwrapped.problem, seed)
    play(env, agent, seed=seed, steps=400)
    device = env.unwrapped.device
    fixed, final = device.expected_rates([np.zeros(205), agent.recommend()]).mean(axis=1)
    assert final - device.oracle_rate < 0.15 * (fixed - device.oracle_rate)


def test_play_walks_to_distant_probes_until_the_env_truncates():
    env = gymnasium.make("SurfaceCalib-v0")
    agent = MaskedSPSA(env.unwrapped.problem, 0, shots=4000, radius=0.1, learning_rate=0.03)
    rewards = play(env, agent, seed=0)
    device = env.unwrapped.device
    assert len(rewards) == 1000
    assert device.expected_rates(agent.recommend()).mean() < 0.5 * device.expected_rates(np.zeros(205)).mean()
