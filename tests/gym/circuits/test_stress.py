"""Each argument of StressCalib-v0 breaks the assumption that it names, and no other."""

import gymnasium
import jax
import numpy as np
import pytest

from selfcal_gym import functional

ID = "StressCalib-v0"


def device(**arguments):
    return gymnasium.make(ID, drift="none", **arguments).unwrapped.device


def curvatures(**arguments):
    """Of each control: (controls,)."""
    return np.einsum("ppg->gp", device(distance=5, **arguments).gate_errors.omega).ravel()


@pytest.mark.parametrize("code", ["surface", "repetition", "colour"])
def test_exact_rates_are_those_of_stims_shots(code):
    chip = device(code=code, unevenness=10, dead=0.2, ceiling=0.004)
    control = np.random.default_rng(0).uniform(-0.4, 0.4, chip.problem.num_controls)
    sampled = chip.circuit(control).compile_detector_sampler(seed=0).sample(200_000).mean(axis=0)
    exact = chip.expected_rates(control)
    assert np.abs((sampled - exact) / np.sqrt(exact / 200_000)).max() < 5
    assert exact.mean() > 1.2 * chip.oracle_rate


def test_uneven_controls_are_a_hundredfold_apart_about_the_same_mean():
    factors = curvatures(unevenness=100) / curvatures()
    assert np.unique(factors.round(9)) == pytest.approx([2 / 101, 200 / 101])
    assert factors.mean() == pytest.approx(1, abs=0.15)


def test_dead_controls_move_no_rate():
    chip = device(distance=5, dead=0.3)
    dead = curvatures(dead=0.3) == 0
    assert dead.mean() == pytest.approx(0.3, abs=0.06)
    assert chip.expected_rates(1.0 * dead).mean() == pytest.approx(chip.oracle_rate)


def test_errors_saturate_at_the_ceiling():
    plain, capped = device(), device(ceiling=0.004)
    offsets = np.random.default_rng(0).uniform(-1, 1, (3, plain.problem.num_controls))
    floors = np.zeros(plain.problem.num_gates)
    expected = 0.004 * np.tanh(plain.gate_errors(offsets, floors) / 0.004)
    np.testing.assert_allclose(capped.gate_errors(offsets, floors), expected)


def test_ones_change_the_problem_and_not_the_device():
    plain, ones = device(), device(ones=True)
    control = np.full(plain.problem.num_controls, 0.2)
    np.testing.assert_array_equal(ones.problem.incidence.toarray(), plain.problem.incidence.toarray() > 0)
    np.testing.assert_array_equal(ones.expected_rates(control), plain.expected_rates(control))


def test_jax_has_the_same_device():
    arguments = {"drift": "none", "unevenness": 100, "dead": 0.3, "ceiling": 0.004, "action_scale": 0.5}
    env, _ = functional.make(ID, **arguments)
    action = np.ones(env.problem.num_controls, np.float32)
    _, state = env.reset(jax.random.key(0))
    info = env.step(jax.random.key(1), state, action)[4]
    exact = gymnasium.make(ID, **arguments).unwrapped.device.expected_rates(0.5 * action).mean()
    assert info["true_rate"] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    "bad",
    [
        {"code": "toric"},
        {"distance": 99},
        {"distance": 4, "code": "colour"},
        {"unevenness": 0.5},
        {"dead": 1},
        {"ceiling": 0},
        {"ones": True, "pairs": True},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gymnasium.make(ID, **bad)
