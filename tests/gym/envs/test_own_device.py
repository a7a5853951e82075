"""A user's device, in the envs and under `check_device`."""

import pickle
import runpy
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import selfcal_gym
from selfcal_gym import Problem, check_device, functional, register
from selfcal_gym.circuits.designs import surface_simulator
from selfcal_gym.circuits.device import CircuitDevice
from selfcal_gym.envs import CalibEnv
from selfcal_gym.envs.vector import CalibVectorEnv
from selfcal_gym.rl import PerGate
from selfcal_gym.rydberg.device import RydbergDevice

ID = "Mirrors-v0"


@pytest.fixture
def example(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "examples")
    before = dict(gymnasium.registry)
    yield __import__("own_device")
    del sys.modules["own_device"]
    gymnasium.registry.clear()
    gymnasium.registry.update(before)


def test_the_example_checks_and_calibrates_its_device(root, example, capsys):
    runpy.run_path(str(root / "examples" / "own_device.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[-1]) < 0.5


def test_it_is_an_env_like_ours(example):
    env = gymnasium.make(f"own_device:{ID}", mirrors=5, shots=100, drift="walk", render_mode="rgb_array")
    check_env(env.unwrapped, skip_render_check=True)
    assert (env.action_space.shape, env.spec.max_episode_steps) == ((10,), 1000)
    first = env.reset(seed=0)[0]
    assert env.render().shape == (400, 960, 3) and env.render().std() > 0
    for again in (gymnasium.make(EnvSpec.from_json(env.spec.to_json())), pickle.loads(pickle.dumps(env))):
        assert (again.reset(seed=0)[0] == first).all()


def test_the_native_vector_env_steps_as_single_envs_do(example):
    envs, single = gymnasium.make_vec(ID, 3, mirrors=4), gymnasium.make(ID, mirrors=4)
    assert isinstance(envs, CalibVectorEnv)
    envs.reset(seed=0), single.reset(seed=2)
    actions = envs.action_space.sample()
    assert (envs.step(actions)[0][2] == single.step(actions[2])[0]).all()


def test_a_rule_on_the_gate_view_calibrates_it(example):
    envs = PerGate(gymnasium.make_vec(ID, 2))
    rows, before = envs.reset(seed=0)
    for _ in range(100):
        rows, *_, after = envs.step(np.c_[-0.2 * rows[:, 1:3], np.zeros(len(rows))])
    assert after["true_rate"].max() < before["true_rate"].min() / 2


def test_an_env_that_was_registered_by_hand_works_too(example):
    class Env(CalibEnv):
        def __init__(self, drift="step", render_mode=None):
            super().__init__(example.Mirrors(drift), 500, 2.0, render_mode)

    gymnasium.register("ByHand-v0", Env, max_episode_steps=5)
    assert CalibVectorEnv("ByHand-v0", 2).reset(seed=0)[0].shape == (2, 13)
    env = gymnasium.make("ByHand-v0", render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().std() > 0


@pytest.mark.parametrize(
    ("env_id", "make_device", "message"),
    [
        ("SurfaceCalib-v0", lambda drift: 0, "is taken"),
        ("mine:Mine-v0", lambda drift: 0, "an id like"),
        ("Mine-v0", 3, "and a function"),
        ("Mine-v0", lambda size=3: 0, "must take the keyword drift"),
        ("Mine-v0", lambda drift, shots=3: 0, "shots belongs to the env"),
    ],
)
def test_a_bad_registration_changes_nothing(env_id, make_device, message):
    before = dict(gymnasium.registry)
    with pytest.raises(ValueError, match=message):
        register(env_id, make_device)
    assert gymnasium.registry == before


def test_mistakes_in_making_it_are_named(example):
    with pytest.raises(TypeError, match="Did you mean 'mirrors'"):
        gymnasium.make(ID, mirror=3)
    with pytest.raises(ValueError, match="cannot trace"):
        functional.make(ID)
    register("Nothing-v0", lambda drift: None)
    with pytest.raises(ValueError, match="must return a selfcal_gym"):
        gymnasium.make("Nothing-v0")


def test_our_own_devices_pass_the_check():
    simulator = surface_simulator(3, 2, "z", 1e-3, 5, "auto")
    check_device(lambda drift: CircuitDevice(simulator, 1e-3, 5, 0.017, 0, drift))
    check_device(lambda drift: RydbergDevice(None, 50, 0.1, drift))


def sampled(change):
    return "sample", lambda plain: lambda *arguments: change(plain, *arguments)


@pytest.mark.parametrize(
    ("method", "fault", "rule"),
    [
        ("rates", lambda plain: lambda self, errors: plain(self, errors) - 0.1, "from 0 to 1"),
        ("rates", lambda plain: lambda self, errors: plain(self, errors / len(errors)), "in a batch"),
        ("rates", lambda plain: lambda self, errors: 0.5 - plain(self, errors), "the best control"),
        ("rates", lambda plain: lambda self, errors: plain(self, errors)[:, ::-1], "lacks a link"),
        ("mean_rates", lambda plain: lambda self, errors: 2 * plain(self, errors), "their mean"),
        (*sampled(lambda plain, *given: (1e3 * plain(*given)[0], 0)), "sample.. must give rates"),
        (*sampled(lambda plain, *given: plain(*given[:3], [np.random.default_rng()])), "randomness"),
        (*sampled(lambda plain, *given: plain(*given[:3], given[3][:1])), "row i from"),
        (*sampled(lambda plain, *given: (r := plain(*given)[0], r.mean(1))), "the exact mean"),
        (*sampled(lambda plain, *given: (0.9 * (r := plain(*given))[0], r[1])), "must average"),
    ],
)
def test_the_check_names_a_fault_in_the_physics(example, monkeypatch, method, fault, rule):
    monkeypatch.setattr(example.Photodiodes, method, fault(getattr(example.Photodiodes, method)))
    with pytest.raises(AssertionError, match=rule):
        check_device(example.Mirrors)


def test_the_check_names_a_fault_in_the_device(example):
    class Warming(example.Mirrors):
        def _errors(self, offsets, clocks):
            return super()._errors(offsets, clocks) + 1e-9 * clocks[:, None]

    def with_problem(**changes):
        def make_device(drift):
            device = example.Mirrors(drift)
            device.problem = Problem(device.problem.incidence, 2, **changes)
            return device

        return make_device

    faults = {
        "pass drift": lambda drift: example.Mirrors("none"),
        "floors_move": Warming,
        "detector_group": with_problem(detector_group=np.zeros(13)),
        "bounds": with_problem(bounds=(-2, 2)),
    }
    for rule, make_device in faults.items():
        with pytest.raises(AssertionError, match=rule):
            selfcal_gym.check_device(make_device)
