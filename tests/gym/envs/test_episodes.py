"""Reset options, `truth`, and envs rebuilt from their spec's JSON."""

import dataclasses
import json

import gymnasium
import numpy as np
import pytest
import stim
from gymnasium.envs.registration import EnvSpec

from selfcal_gym import Hardware, drift
from selfcal_gym.rydberg import Pulse
from selfcal_gym.wrappers import FoldRounds


def episode(env, **options):
    action = np.ones(env.action_space.shape, np.float32)
    steps = [env.reset(seed=3, options=options), env.step(action), env.step(action)]
    return [(step[0].tolist(), np.ravel(step[-1]["true_rate"]).tolist()) for step in steps]


def test_without_truth_info_is_empty_and_the_rest_the_same(make_env, env_spec):
    blind, plain = make_env(truth=False), make_env()
    assert blind.reset(seed=0)[1] == {} and plain.reset(seed=0)[1]
    action = blind.action_space.sample()
    first, second = blind.step(action), plain.step(action)
    assert first[4] == {} and first[1] == second[1]
    envs = gymnasium.make_vec(env_spec[0], 2, truth=False, **env_spec[1])
    assert envs.reset()[1] == envs.step(envs.action_space.sample())[4] == {}


@pytest.mark.parametrize(
    "option", [{"drift": "none"}, {"drift": drift.Walk(grid=100)}, {"device_seed": 7}, {"device_seed": None}]
)
def test_an_option_is_the_argument_for_one_episode(option):
    env = gymnasium.make("SurfaceCalib-v0", distance=2)
    usual = episode(env)
    assert episode(env, **option) == episode(gymnasium.make("SurfaceCalib-v0", distance=2, **option)) != usual
    assert episode(env) == usual


def test_an_episode_can_start_from_a_control(make_env):
    env = make_env()
    env.reset(seed=0)
    setpoint = env.unwrapped.device.setpoint
    info = env.reset(seed=0, options={"control": setpoint})[1]
    assert info["true_rate"] == pytest.approx(info["oracle_rate"])
    np.testing.assert_array_equal(env.unwrapped.control, setpoint)


@pytest.mark.parametrize(
    "key", ["drfit", "Drift", "drifts", "controls", "device-seed", "seed", "reset_masks"]
)
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_near_miss_of_an_option_is_refused(make, key):
    with pytest.raises(ValueError, match=f"unknown reset option '{key}'.*control, drift"):
        make("SurfaceCalib-v0", distance=2).reset(options={key: 1})


def test_another_envs_option_is_refused_and_an_unrelated_one_is_passed_over():
    env = gymnasium.make("Rydberg412-v0")
    with pytest.raises(ValueError, match="unknown reset option 'device_seed'"):
        env.reset(options={"device_seed": 1})
    with pytest.warns(UserWarning, match="ignores the options"):
        info = env.reset(seed=0, options={"options": 1, "low": -1, 3: None})[1]
    assert info == env.reset(seed=0)[1]


@pytest.mark.parametrize(
    "option", [{"drift": "wobble"}, {"device_seed": -1}, {"control": [0.0]}, {"drfit": 0}, "drift"]
)
def test_a_bad_option_changes_nothing(option):
    env, twin = (gymnasium.make("SurfaceCalib-v0", distance=2) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=next(iter(option))):
        env.reset(seed=1, options=option)
    np.testing.assert_array_equal(env.reset()[0], twin.reset()[0])


def test_a_mistyped_keyword_names_the_right_one(env_spec):
    for make in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(TypeError, match="Did you mean 'shots'"):
            make(env_spec[0], shtos=5)


FINE = stim.Circuit(
    "R 0\nDEPOLARIZE1(0.0123456789012) 0\nREPEAT 2 {\nMR(0.00111111111) 0\nDETECTOR rec[-1]\n}"
)


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        *(("SurfaceCalib-v0", {"drift": family()}) for family in drift.DRIFTS.values()),
        ("SurfaceCalib-v0", {"drift": drift.Jumps(0.1, (0, 3000)) + drift.Walk(grid=100) + "sinusoid"}),
        ("SurfaceCalib-v0", {"drift": [drift.Linear(), "step"], "distance": np.int64(2)}),
        ("SurfaceCalib-v0", {"hardware": Hardware.only("defects", "floor_wander")}),
        ("StimCalib-v0", {"circuit": FINE}),
        ("StimCalib-v0", {"circuit": stim.Circuit(str(FINE))}),
        ("Rydberg412-v0", {"pulse": Pulse(np.linspace(0, 1, 100), 7.6, 2.1)}),
    ],
)
def test_an_env_from_its_json_gives_the_same_episode(env_id, arguments):
    env = FoldRounds(gymnasium.make(env_id, **arguments))
    assert episode(gymnasium.make(EnvSpec.from_json(env.spec.to_json()))) == episode(env)
    envs = gymnasium.make_vec(env_id, 2, autoreset_mode=gymnasium.vector.AutoresetMode.SAME_STEP, **arguments)
    assert episode(gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json()))) == episode(envs)


def test_a_path_and_a_users_drift_are_written_too(tmp_path, monkeypatch):
    (tmp_path / "own_drift.py").write_text(
        "import selfcal_gym\nclass Half(selfcal_gym.drift.Step):\n"
        "    def draw(self, size, rng):\n        return lambda clock: [self.amplitude / 2] * size\n"
    )
    FINE.to_file(tmp_path / "a.stim")
    monkeypatch.syspath_prepend(tmp_path)
    from own_drift import Half

    env = gymnasium.make("StimCalib-v0", circuit=tmp_path / "a.stim", drift=Half(0.8))
    assert json.loads(env.spec.to_json())["kwargs"]["drift"]["name"] == "own_drift:Half"
    assert episode(gymnasium.make(EnvSpec.from_json(env.spec.to_json()))) == episode(env)


def test_a_drift_that_json_cannot_hold_is_refused():
    @dataclasses.dataclass(frozen=True)
    class Local(drift.Step):
        pass

    with pytest.raises(ValueError, match=r"Local.* cannot be written as JSON"):
        gymnasium.make("SurfaceCalib-v0", drift=Local()).spec.to_json()
