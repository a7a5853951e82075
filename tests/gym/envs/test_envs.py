"""The contract of all four envs."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from selfcal_gym import Problem


def rollout(env, steps=3):
    rng = np.random.default_rng(0)
    return [env.step(rng.uniform(-1, 1, env.action_space.shape).astype(np.float32)) for _ in range(steps)]


def same(a, b):
    return data_equivalence(a, b, exact=True)


def test_gymnasiums_checker_passes(make_env):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make_env().unwrapped)


def test_a_step_is_as_documented(make_env):
    env = make_env(shots=500, action_scale=0.4, max_episode_steps=3)
    inner, ones = env.unwrapped, np.ones(env.action_space.shape, np.float32)
    env.reset(seed=0)
    assert inner.device.clock == 500 and not inner.control.any()
    for step, control in enumerate([0.4, 0.8, 1.0], start=1):
        observation, reward, terminated, truncated, info = env.step(7 * ones)
        np.testing.assert_allclose(inner.control, control)
        assert observation in env.observation_space
        assert type(reward) is float and reward == pytest.approx(-observation.mean())
        assert (terminated, truncated) == (False, step == 3)
        assert info["true_rate"] == pytest.approx(inner.device.expected_rates(inner.control).mean())
        assert info["oracle_rate"] == pytest.approx(inner.device.expected_rates(inner.device.setpoint).mean())
        assert len(info) < 5 and {type(value) for value in info.values()} == {np.float64}
    assert make_env().spec.max_episode_steps == 1000


@pytest.mark.parametrize("shots", [5, 2000])
def test_a_seed_reproduces_a_run_in_a_used_env(make_env, shots):
    used, new = make_env(drift="walk+step", shots=shots), make_env(drift="walk+step", shots=shots)
    other = used.reset(seed=9), rollout(used)
    runs = [(env.reset(seed=1), rollout(env), env.reset(), rollout(env)) for env in (used, new)]
    assert same(*runs)
    assert not same(runs[0][:2], other) and not same(runs[0][:2], runs[0][2:])


def test_agents_on_one_seed_meet_one_drift(make_env):
    busy, idle = make_env(drift="walk"), make_env(drift="walk", shots=6000)
    busy.reset(seed=4), idle.reset(seed=4)
    rollout(busy, 8), rollout(idle, 2)
    assert busy.unwrapped.device.setpoint.any()
    np.testing.assert_array_equal(busy.unwrapped.device.setpoint, idle.unwrapped.device.setpoint)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("shots", [5, 2000])
def test_a_copy_continues_identically_and_independently(make_env, clone, shots):
    env = make_env(drift="walk+sinusoid", shots=shots, action_scale=0.2, max_episode_steps=5)
    env.reset(seed=2)
    rollout(env)
    twin = clone(env)
    assert same((rollout(env), env.reset()), (rollout(twin), twin.reset()))


def test_arrays_are_not_shared_with_the_caller(make_env):
    env = make_env()
    action = np.full(env.action_space.shape, 3, np.float32)
    first, _ = env.reset(seed=0)
    kept, setpoint = first.copy(), env.unwrapped.device.setpoint.copy()
    env.step(action)[0][:] = 0
    env.unwrapped.device.setpoint[:] = 0
    env.unwrapped.control[:] = 0
    assert (action == 3).all() and (first == kept).all() and env.unwrapped.control.all()
    np.testing.assert_array_equal(env.unwrapped.device.setpoint, setpoint)


def test_bad_input_leaves_the_state_alone(make_env):
    env, twin = make_env(), make_env()
    env.reset(seed=0), twin.reset(seed=0)
    zeros, device = np.zeros(env.action_space.shape), env.unwrapped.device
    cases = [(zeros + np.nan, "nan"), (zeros - np.inf, "-inf"), (zeros[1:], "shape"), (zeros[None], "shape")]
    for action, message in [*cases, ("left", "real numbers"), (None, "real numbers")]:
        with pytest.raises(ValueError, match=message):
            env.step(action)
    for shots in (-5, 0, 1.5, True, "9"):
        with pytest.raises(ValueError, match=f"shots must be .* got {shots!r}"):
            device.measure(zeros, shots)
    device.expected_rates(zeros)
    assert same(rollout(env), rollout(twin))


def test_a_batch_is_its_rows(make_env):
    device = make_env().unwrapped.device
    controls = np.random.default_rng(0).uniform(-1, 1, (19, device.problem.num_controls))
    exact = device.expected_rates(controls)
    np.testing.assert_allclose(exact, [device.expected_rates(row) for row in controls], atol=1e-12)
    np.testing.assert_allclose(device.measure(controls, 10**8), exact, atol=3e-4)
    assert device.clock == 19 * 10**8


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        ("SurfaceCalib-v0", {"distance": 1}, "distance must be a whole number of at least 2, got 1"),
        ("SurfaceCalib-v0", {"distance": 10**6}, "limit of 200,000"),
        ("SurfaceCalib-v0", {"distance": 201, "rounds": 1}, "limit of 1,000,000"),
        ("SurfaceCalib-v0", {"shots": -1}, "got -1"),
        ("SurfaceCalib-v0", {"basis": "y"}, "Valid choices: z, x"),
        ("SurfaceCalib-v0", {"sampler": "fast"}, "auto, moments, stim"),
        ("SurfaceCalib-v0", {"base_error": 0.9}, "got 0.9"),
        ("SurfaceCalib-v0", {"sensitivity": float("nan")}, "got nan"),
        ("SurfaceCalib-v0", {"params_per_gate": 0}, "got 0"),
        ("BBCalib-v0", {"code": 73}, "72, 90, 108, 144, 288"),
        ("BBCalib-v0", {"rounds": 10**9}, "limit of 200,000"),
        ("BBCalib-v0", {"code": (3, 3, (1, 0, 1), (1, 0, 1))}, "pass rounds"),
        ("BBCalib-v0", {"code": (3, 3, (1, 1, 4), (1, 0, 1)), "rounds": 2}, "must differ"),
        ("Rydberg412-v0", {"control_scale": 0}, "control_scale must be"),
        ("Rydberg412-v0", {"settle_rounds": -1}, "settle_rounds must be"),
        ("Rydberg412-v0", {"pulse": {"phases": [np.nan] * 100, "duration": 7, "theta": 2}}, "got nan"),
        ("Rydberg412-v0", {"pulse": {"phases": [0] * 99, "duration": 7, "theta": 2}}, r"shape \(100,\)"),
        ("Rydberg412-v0", {"pulse": {"phases": [0] * 100, "duration": 0, "theta": 2}}, "duration must be"),
        ("Rydberg412-v0", {"pulse": "missing.json"}, "cannot read a pulse"),
    ],
)
def test_bad_arguments(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(env_id, **arguments)


def test_device_seed_fixes_the_device_or_follows_the_episode():
    def rates(device_seed):
        env = gymnasium.make("SurfaceCalib-v0", device_seed=device_seed, drift="none", action_scale=1)
        return [(env.reset(seed=seed), env.step(np.ones(205)))[1][4]["true_rate"] for seed in (0, 1, 0)]

    assert len(set(rates(7))) == 1 and rates(7) != rates(8)
    first, second, again = rates(None)
    assert first == again != second


def test_problem_says_nothing_of_sensitivities_or_drift():
    arguments = [{}, {"device_seed": 1, "sensitivity": 0.1, "drift": "walk"}]
    first, second = (gymnasium.make("SurfaceCalib-v0", **each).unwrapped.problem for each in arguments)
    assert pickle.dumps(first) == pickle.dumps(second)
    with pytest.raises(AttributeError):
        first.params_per_gate = 1


@pytest.mark.parametrize(
    "arguments", [{"incidence": [[-1]]}, {"incidence": [1]}, {"bounds": (1, 2)}, {"detector_group": [0, 1]}]
)
def test_bad_problems(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        Problem(**{"incidence": [[1]], **arguments})


def test_rendering(make_env):
    env = make_env(render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    rollout(env)
    assert (first.shape, first.dtype) == ((800 if "Transmon" in env.spec.id else 400, 960, 3), np.uint8)
    assert (env.render() != first).any()
    np.testing.assert_array_equal(copy.deepcopy(env).render(), env.render())


def test_human_mode_opens_one_window_and_closes_it(make_env):
    from matplotlib import pyplot

    before = len(pyplot.get_fignums())
    with make_env(render_mode="human") as env:
        env.reset(seed=0)
        rollout(env, 1)
        assert len(pyplot.get_fignums()) == before + 1
    assert len(pyplot.get_fignums()) == before


def test_circuit_envs_load_neither_jax_nor_torch(python):
    script = """
        import sys, gymnasium
        env = gymnasium.make("selfcal_gym:SurfaceCalib-v0")
        env.reset()
        env.step(env.action_space.sample())
        print(sorted(set(sys.modules) & {"jax", "torch", "selfcal_agents", "selfcal_benchmarks"}))
    """
    assert python(script) == "[]\n"
