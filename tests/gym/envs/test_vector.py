import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from selfcal_gym.envs.base import step_together


def assert_alike(a, b):
    if isinstance(a, dict):
        assert a.keys() == b.keys()
        a, b = list(a.values()), [b[key] for key in a]
    if a is None:
        assert b is None
    elif isinstance(a, tuple | list) or a.dtype == object:
        for x, y in zip(a, b, strict=True):
            assert_alike(x, y)
    else:
        assert a.dtype == b.dtype
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-15)


def play(envs, steps=7):
    rng = np.random.default_rng(0)
    return [envs.step(rng.uniform(-1, 1, envs.action_space.shape).astype(np.float32)) for _ in range(steps)]


@pytest.mark.parametrize("shots", [5, 2000])
def test_native_and_single_envs_agree_across_autoresets(env_spec, shots):
    env_id, arguments = env_spec
    arguments = {**arguments, "max_episode_steps": 2, "shots": shots, "drift": "sinusoid"}
    if env_id != "Rydberg412-v0":
        arguments["device_seed"] = None
    native, sync = (gymnasium.make_vec(env_id, 3, mode, **arguments) for mode in (None, "sync"))
    assert type(native).__module__ == "selfcal_gym.envs.vector"
    first, second = (
        [envs.reset(seed=5), *play(envs), envs.reset(), *play(envs, 1)] for envs in (native, sync)
    )
    assert_alike(first, second)
    assert len(set(first[0][1]["true_rate"])) == 3


def test_the_registered_limit_holds():
    envs = gymnasium.make_vec("SurfaceCalib-v0", 2)
    envs.reset(seed=0)
    assert [step[3].all() for step in play(envs, 1001)].index(True) == 999


def test_a_bad_action_moves_no_member_and_a_copy_continues():
    envs = gymnasium.make_vec("SurfaceCalib-v0", 2)
    envs.reset(seed=0)
    twin, actions = copy.deepcopy(envs), np.ones((2, 205))
    actions[1, 7] = np.nan
    with pytest.raises(ValueError, match=r"nan at index \[1, 7\]"):
        envs.step(actions)
    assert_alike(play(envs), play(twin))


@pytest.mark.parametrize(
    "method",
    [
        pytest.param("spawn", marks=pytest.mark.long),
        pytest.param("forkserver", marks=pytest.mark.long),
        "fork",
    ],
)
def test_envs_run_in_subprocesses(python, method, repetition_code, tmp_path):
    """The parent has started JAX, which is when a fork would hang."""
    repetition_code.to_file(tmp_path / "a.stim")
    script = """
        import sys
        import gymnasium, numpy as np

        ENVS = {"SurfaceCalib-v0": {}, "BBCalib-v0": {"rounds": 2}, "StimCalib-v0": {"circuit": "a.stim"}}

        if __name__ == "__main__":
            import selfcal_gym
            from stable_baselines3.common.env_util import make_vec_env
            from stable_baselines3.common.vec_env import SubprocVecEnv

            for name, arguments in {"Rydberg412-v0": {}, **ENVS}.items():
                env = gymnasium.make(name, **arguments)
                env.reset(seed=0)
                actions = np.ones((1, *env.action_space.shape), np.float32)
                expected = env.step(actions[0])[0]
                envs = gymnasium.make_vec(name, 1, "async", {"context": sys.argv[1]}, **arguments)
                envs.reset(seed=0)
                print(np.array_equal(envs.step(actions)[0][0], expected))
                envs.close()
                if name in ENVS:  # only Rydberg atoms use JAX, and each worker below imports PyTorch
                    continue
                envs = make_vec_env(
                    f"selfcal_gym:{name}", 1, 0, env_kwargs=arguments, vec_env_cls=SubprocVecEnv,
                    vec_env_kwargs={"start_method": sys.argv[1]},
                )
                envs.reset()
                print(np.array_equal(envs.step(actions)[0][0], expected))
                envs.close()
    """
    assert python(script, method).split() == ["True"] * 5


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_members_that_differ_and_end_at_different_times_agree_with_single_envs(mode):
    arguments = {"id": "SurfaceCalib-v0", "num_envs": 3, "distance": 2, "max_episode_steps": 3}
    native = gymnasium.make_vec(**arguments, autoreset_mode=mode)
    sync = gymnasium.make_vec(**arguments, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})

    def history(envs):
        envs.set_attr("shots", [2000, 3000, 2000])
        envs.set_attr("action_scale", (0.1, 0.1, 0.2))
        envs.set_attr("drift", ["step", "walk", "sinusoid"])
        steps = [envs.reset(seed=5), *play(envs, 1)]
        steps.append(
            envs.reset(seed=9, options={"reset_mask": np.array([True, False, False]), "drift": "none"})
        )
        for _ in range(8):
            steps += play(envs, 1)
            if mode == AutoresetMode.DISABLED and steps[-1][3].any():
                steps.append(envs.reset(options={"reset_mask": steps[-1][3]}))
        return [*steps, envs.get_attr("control"), envs.call("aim", np.zeros(2), np.ones(2))]

    assert native.metadata["autoreset_mode"] == mode
    assert_alike(history(native), history(sync))


def test_misuse_of_the_vector_env_is_named_and_changes_nothing():
    envs = gymnasium.make_vec(
        "SurfaceCalib-v0", 2, distance=2, max_episode_steps=1, autoreset_mode="Disabled"
    )
    with pytest.raises(ResetNeeded, match="all members"):
        envs.reset(options={"reset_mask": [True, False]})
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="2 booleans"):
        envs.reset(options={"reset_mask": [0, 1]})
    with pytest.raises(ValueError, match="shots must be"):
        envs.set_attr("shots", [5, -5])
    assert envs.get_attr("shots") == (2000, 2000)
    with pytest.raises(ResetNeeded, match=r"members \[0, 1\] have ended"):
        play(envs, 2)


@pytest.mark.parametrize("members", [1, 3])
def test_a_step_of_several_probes_waits_for_one_latency(members):
    arguments = {"hardware": "superconducting", "probes": 4}
    envs = [gymnasium.make("SurfaceCalib-v0", **arguments).unwrapped for _ in range(members)]
    for seed, env in enumerate(envs):
        env.reset(seed=seed)
    devices = [env.device.twin() for env in envs]
    probes = np.random.default_rng(0).uniform(-0.2, 0.2, (4, members, 205))
    step_together(envs, np.zeros((members, 205)), probes)
    for member, (env, device) in enumerate(zip(envs, devices, strict=True)):
        device.idle(device.latency)
        rates = [device.measure(probe, env.shots) for probe in probes[:, member]]
        assert env.device.clock == device.clock == 20_000 + 8 * 2000
        np.testing.assert_allclose(env.rates, rates, rtol=1e-6)
