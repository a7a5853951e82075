"""Each part of the model-based agent, against a plain calculation or a planted truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from selfcal_agents.model_based.batch import Batch
from selfcal_agents.model_based.curvature import Curvature
from selfcal_agents.model_based.guard import CREDIT, Guard
from selfcal_agents.model_based.patterns import Patterns
from selfcal_agents.model_based.tracker import Evidence, Laws, Tracker
from selfcal_gym.gates.whitening import whitening

SHAPE = (40, 3)


def evidence_of(readings, variance, tracker):
    """Of direct readings of the setpoint, with this noise."""
    information = np.full(SHAPE, 1 / variance)
    return Evidence(information * (readings - tracker.mean), information, information)


def test_a_tracker_that_knows_of_one_jump_gives_the_gaussian_posterior():
    rng = np.random.default_rng(0)
    prior, noise = 0.1, 0.2
    readings = rng.normal(0, prior**0.5, SHAPE) + rng.normal(0, noise**0.5, (12, *SHAPE))
    tracker = Tracker(SHAPE, Laws(), box=1.0, start=1e-9, switch=1e-9)
    tracker.unsettle(np.full(SHAPE[0], prior))
    for reading in readings:
        tracker.learn(evidence_of(reading, noise, tracker), doubt=0.0)
        tracker.wait(1000)

    variance = 1 / (1 / prior + len(readings) / noise)
    np.testing.assert_allclose(tracker.variance, variance, rtol=1e-4)
    np.testing.assert_allclose(tracker.mean, variance * readings.sum(axis=0) / noise, atol=1e-5)


@pytest.mark.parametrize("pace", [1e-8, 1e-7])
def test_a_tracker_finds_the_pace_of_a_walk_and_follows_it_as_a_kalman_filter_would(pace):
    rng = np.random.default_rng(1)
    shots, noise = 1000, 0.01
    tracker = Tracker(SHAPE, Laws(walks=(1e-10, 1e-9, 1e-8, 1e-7, 1e-6)), 1.0, start=0.01, switch=1e-4)
    setpoint = rng.normal(0, 0.3, SHAPE)
    tracker.unsettle(np.full(SHAPE[0], 0.09))
    misses = []
    for _ in range(400):
        tracker.learn(evidence_of(rng.normal(setpoint, noise**0.5), noise, tracker), doubt=0.0)
        tracker.wait(shots)
        setpoint = rng.normal(setpoint, (pace * shots) ** 0.5)
        misses.append(np.mean((tracker.mean - setpoint) ** 2))

    gained = pace * shots
    riccati = (gained + np.sqrt(gained**2 + 4 * gained * noise)) / 2
    assert np.mean(misses[200:]) == pytest.approx(riccati, rel=0.2)
    assert tracker.still < 0.1


def test_a_tracker_that_is_sure_of_a_wrong_setpoint_recovers():
    rng = np.random.default_rng(2)
    tracker = Tracker(SHAPE, Laws(jumps=(0.01, 0.1)), 1.0, start=0.01, switch=1e-4)
    jump = rng.normal(0, 0.3, SHAPE)
    for setpoint in [0 * jump] * 500 + [jump] * 10:
        tracker.learn(evidence_of(rng.normal(setpoint, 0.1), 0.01, tracker), doubt=0.0)
        tracker.wait(1000)
    assert np.mean((tracker.mean - jump) ** 2) < 0.03 * np.mean(jump**2)


def test_curvatures_are_learnt_with_their_sizes_and_axes():
    rng = np.random.default_rng(3)
    gates, params, noise = 8, 3, 0.01
    roots = rng.normal(size=(gates, params, params)) * np.geomspace(0.4, 2, gates)[:, None, None]
    truth = roots @ roots.mT
    curvature = Curvature(np.ones((gates, params), bool))
    curvature.scale = np.trace(truth, axis1=1, axis2=2).mean() / params
    for _ in range(300):
        controls = rng.normal(0, 0.2, (16, gates, params))
        errors = np.einsum("wgi,gij,wgj->gw", controls, truth, controls) / 2
        offsets = curvature.along(controls.reshape(16, -1))
        misses = rng.normal(errors, noise) - curvature.errors(offsets)
        misses -= misses.mean(axis=1, keepdims=True)
        scatter = misses.var(axis=1, keepdims=True)  # which the agent measures, misfit included
        curvature.learn(offsets, misses, np.ones(misses.shape) / scatter)

    found = curvature.axes.mT @ (curvature.values[..., None] * curvature.axes)
    sizes = np.trace(found, axis1=1, axis2=2) / np.trace(truth, axis1=1, axis2=2)
    assert np.abs(np.log(sizes)).max() < 0.2  # one step of the grid of sizes
    wrong = found / sizes[:, None, None] - truth
    assert (np.linalg.norm(wrong, axis=(1, 2)) < 0.1 * np.linalg.norm(truth, axis=(1, 2))).all()


def test_patterns_span_the_sources_of_a_shared_drift():
    rng = np.random.default_rng(4)
    sources = rng.normal(size=(2, 80))
    patterns = Patterns(80)
    for _ in range(200):
        patterns.remember(rng.normal(size=2) @ sources + rng.normal(0, 0.1, 80))

    main = patterns.shapes[-2:]
    np.testing.assert_allclose(main @ main.T / 80, np.eye(2), atol=1e-9)
    assert np.abs(sources - sources @ main.T @ main / 80).max() < 0.05
    assert patterns.pace[:-2].max() < 0.05


def test_whitened_signals_are_independent():
    mixing = np.eye(30) + 0.6 * np.eye(30, k=1) + 0.3 * np.eye(30, k=2)
    covariance = mixing @ mixing.T
    factor = whitening(sparse.csr_array(covariance), rates=30).toarray()
    assert np.abs(factor @ covariance @ factor.T - np.eye(30)).max() < 0.15


@given(pairs=st.integers(1, 8), checks=st.integers(0, 4), seed=st.integers(0, 99))
def test_each_window_of_a_batch_has_one_role(pairs, checks, seed):
    rng = np.random.default_rng(seed)
    control, back = rng.normal(size=(2, 5))
    batch = Batch.about(control, rng.normal(size=(pairs, 5)), back, checks, rng)

    assert sorted([*batch.pairs, *batch.centres, *batch.backs]) == list(range(2 * (pairs + checks)))
    assert np.allclose(batch.probes[batch.pairs].reshape(pairs, 2, 5).mean(axis=1), control)
    assert (batch.probes[batch.centres] == control).all() and (batch.probes[batch.backs] == back).all()
    assert (np.abs(batch.centres - batch.backs) == 1).all()


def harm_of_a_losing_control(noise, seed):
    """The level is 1, and the control would lose a third of it."""
    rng = np.random.default_rng(seed)
    guard = Guard(latency=0)
    shots, updates, lost = 4000, 500, 0.0
    guard.record(1.0, shots)
    for _ in range(updates):
        stake = guard.trust(1 / 3, shots) ** 2 / 3
        lost += stake * shots
        guard.record(1.0, shots, stake=stake)
        if stake:  # as in the agent, control 0 is not checked against itself
            guard.check(rng.normal(-stake, noise), noise**2, 1.0, shots)
    return lost / (shots * updates)


def test_the_guard_bounds_the_loss_on_every_seed_if_its_checks_can_show_it():
    assert 0 < max(harm_of_a_losing_control(0.03, seed) for seed in range(20)) < 0.02


def test_it_bounds_the_usual_loss_if_a_checks_noise_is_the_whole_level():
    assert 0 < np.median([harm_of_a_losing_control(1.0, seed) for seed in range(20)]) < 0.02


def test_the_guard_lets_a_control_run_whose_gain_it_has_measured():
    guard = Guard(latency=0)
    for _ in range(20):
        guard.record(1.0, 4000, stake=3.0)
        guard.check(3.0, 0.01, 1.0, 4000)
    assert guard.is_proven and guard.trust(3.0, 4000) == 1


def test_a_jump_in_a_checked_update_does_not_erase_the_gains_before_it():
    guard = Guard(latency=0)
    for _ in range(4):
        guard.record(1.0, 4000, stake=0.2)
        guard.check(0.2, 1e-4, 1.0, 4000)
    for _ in range(8):
        guard.record(1.0, 4000, stake=0.2)
    guard.record(1.4, 4000, stake=0.2)
    guard.check(-0.2, 0.01, 1.4, 4000)
    assert guard.savings > CREDIT
