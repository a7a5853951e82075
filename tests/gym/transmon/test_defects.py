"""The defects' law, and the setpoint among them, in NumPy and JAX."""

import pickle

import gymnasium
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from selfcal_gym import functional
from selfcal_gym.transmon.defects import Defects, Lines
from selfcal_gym.transmon.device import TransmonDevice

ID = "TransmonCalib-v0"


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.sampled_from([0, 1, 6, 20]), st.sampled_from([None, "superconducting"]), st.integers(0, 10**6))
def test_no_change_of_one_control_beats_the_setpoint(tls, hardware, clock):
    device = TransmonDevice(tls=tls, hardware=hardware)
    device.reset(clock)
    device.clock = clock
    for index in [*device.idle_controls, *np.random.default_rng(clock).choice(180, 10)]:
        controls = np.tile(device.setpoint, (401, 1))
        controls[:, index] = np.linspace(-1, 1, 401)
        assert device.expected_rates(controls).mean(axis=1).min() > (1 - 5e-4) * device.oracle_rate


def test_control_zero_starts_best_and_drift_moves_only_the_other_controls():
    still, drifted = (TransmonDevice(drift=drift) for drift in ("none", "step"))
    still.reset(0), drifted.reset(0)
    assert np.abs(still.setpoint).max() < 1e-4
    later, moved = (device.setpoints_at([400_000])[0] for device in (still, drifted))
    assert np.abs(later[still.idle_controls]).mean() > 0.1 and not np.delete(later, still.idle_controls).any()
    assert (moved[still.idle_controls] == later[still.idle_controls]).all() and np.delete(
        moved, still.idle_controls
    ).all()


def test_defects_depend_on_the_seed_and_the_clock_alone():
    walked, leapt, other = (Defects(6, 3, 1, seed) for seed in (1, 1, 2))
    path = [walked.at(clock)[0].places for clock in range(8000)]
    for clock in (7999, 100, 7000, 0):
        np.testing.assert_array_equal(leapt.at(clock)[0].places, path[clock])
    assert not np.isclose(other.at(100)[0].places, path[100]).all()
    assert np.abs(leapt.at(10**15)[0].places).max() <= 1


def numpy_lines(ticks):
    defects = Defects(6, 1000, 1, 0)
    return [defects.at(clock)[0] for clock in range(1, 60 * ticks, ticks)]


def jax_lines(ticks):
    env, _ = functional.make(ID, distance=2, tls_time=2000 // ticks)
    keys = jax.random.split(jax.random.key(0), 150)
    state, step, path = jax.vmap(env.reset)(keys)[1], jax.jit(jax.vmap(env.step, (0, 0, None))), []
    for _ in range(60):
        path.append(Lines(*map(np.asarray, state.faults[2].lines)))
        state = step(keys, state, np.zeros(env.problem.num_controls))[1]
    return path


@pytest.mark.parametrize("ticks", [1, 4])
@pytest.mark.parametrize("lines", [numpy_lines, pytest.param(jax_lines, marks=pytest.mark.long)])
def test_lines_follow_their_law(lines, ticks):
    path = lines(ticks)
    logs = np.log([path[0].heights, path[0].widths]).reshape(2, -1)
    np.testing.assert_allclose([*logs.mean(axis=1), *logs.std(axis=1)], [1.5, -3.2, 0.6, 0.5], atol=0.03)
    places = np.array([each.places for each in path])
    assert np.abs(places).max() <= 1 and places[-1].std() == pytest.approx(3**-0.5, rel=0.03)
    moves, far = np.diff(places, axis=0), 0.04 * ticks**0.5
    assert moves[np.abs(moves) < far].std() == pytest.approx(0.008 * ticks**0.5, rel=0.03)
    assert np.mean(np.abs(moves) > far) == pytest.approx((1 - far) * ticks / 200, rel=0.1)


def test_the_jax_env_has_the_same_rates_at_the_same_defects():
    env, _ = functional.make(ID, drift="none", tls_time=50)
    state = env.step(jax.random.key(1), env.reset(jax.random.key(0))[1], np.zeros(180))
    state, info = state[1], state[4]
    device, own = TransmonDevice(drift="none"), state.faults[2]
    lines, origin = Lines(*(np.array(part, float) for part in own.lines)), np.array(own.origin, float)
    device.defects.origin, device.defects.at = origin, lambda clock: (lines, lines.best(origin))
    control = np.random.default_rng(0).uniform(-1, 1, 180)
    exact = device.problem.fold(device.expected_rates(control))
    np.testing.assert_allclose(env.expected_rates(state, control), exact, rtol=1e-3)
    np.testing.assert_allclose(env.setpoint(state), device.setpoint, atol=1e-3)
    assert np.abs(device.setpoint).max() > 0.1
    assert info["oracle_rate"] == pytest.approx(device.expected_rates(device.setpoint).mean(), rel=1e-4)


def test_the_jax_env_runs_with_every_fault():
    env, _ = functional.make(ID, hardware="superconducting", pairs=True, device_seed=None, shots=10**5)
    keys = jax.random.split(jax.random.key(0), 3)
    observations, states = jax.vmap(env.reset)(keys)
    exact = jax.vmap(env.expected_rates)(states, states.control)
    np.testing.assert_allclose(observations[:, : exact.shape[1]], exact, rtol=0.08)


def test_vector_members_and_pickles_meet_the_defects_of_a_single_env():
    envs, single = gymnasium.make_vec(ID, 2, tls_time=100), gymnasium.make(ID, tls_time=100)
    envs.reset(seed=4), single.reset(seed=5)
    copy, action = pickle.loads(pickle.dumps(single)), np.full(180, 0.3, np.float32)
    for _ in range(5):
        infos = envs.step(np.array([action, action]))[4], single.step(action)[4], copy.step(action)[4]
        for key in ("true_rate", "oracle_rate"):
            assert infos[0][key][1] == pytest.approx(infos[1][key]) and infos[1][key] == infos[2][key]
    assert infos[0]["oracle_rate"][0] != infos[0]["oracle_rate"][1]


def test_the_picture_shows_the_defects_of_the_seed():
    env, frames = gymnasium.make(ID, render_mode="rgb_array"), []
    for seed in (0, 0, 1):
        env.reset(seed=seed), env.step(np.zeros(180))
        frames.append(env.render()[400:])
    assert (frames[0] == frames[1]).all() and (frames[0] != frames[2]).mean() > 0.2
