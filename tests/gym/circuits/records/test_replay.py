"""`record=`: the right shots are the recorded ones, XOR those that Stim samples from miscalibration alone."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
import stim
from gymnasium.envs.registration import EnvSpec
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.suites.reader import load_suite
from selfcal_gym import Hardware
from selfcal_gym.circuits.records import event_counts
from selfcal_gym.circuits.records.event_counts import Recording


def memory(p, **more):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=p, **more
    )


CIRCUIT = memory(0.001, before_measure_flip_probability=0.01)
EVENTS = memory(0.02).compile_detector_sampler(seed=0).sample(1000)
ARGUMENTS = {"circuit": CIRCUIT, "record": EVENTS}


def device_of(**arguments):
    device = make_device("StimCalib-v0", {**ARGUMENTS, **arguments})
    device.reset(0)
    return device


def recorded(start, shots):
    return EVENTS.take(range(start, start + shots), axis=0, mode="wrap")


def save(path, events=EVENTS):
    stim.write_shot_data_file(data=events, path=str(path), format="b8", num_detectors=events.shape[1])
    return path


@given(st.integers(0, 5000), st.integers(1, 3500))
def test_any_window_is_counted_in_order_and_wrapping(start, shots):
    events, wanted = Recording(EVENTS, 24), recorded(start, shots)
    assert np.array_equal(np.diff(events.counts([start, start + shots]), axis=0)[0], wanted.sum(0))
    assert np.array_equal(events.window(start, shots), np.packbits(wanted, axis=1, bitorder="little"))


@pytest.mark.parametrize("sampler", ["auto", "moments", "stim"])
def test_the_setpoint_gives_exactly_the_recorded_rates(sampler):
    device = device_of(sampler=sampler)
    assert np.array_equal(device.expected_rates(device.setpoint), EVENTS.mean(0))
    assert device.oracle_rate == pytest.approx(EVENTS.mean())
    for shots in (1, 333, 9000):
        wanted = [recorded(device.clock + row * shots, shots).mean(0) for row in range(2)]
        assert np.array_equal(device.measure([device.setpoint] * 2, shots), wanted)


@pytest.mark.parametrize(("sampler", "sensitivity"), [("auto", 0.002), ("moments", 0.017), ("stim", 0.017)])
def test_miscalibration_has_the_means_and_correlations_of_real_shots(sampler, sensitivity):
    """Each window is the whole record, so all variance is that of miscalibration."""
    device, windows = device_of(sampler=sampler, sensitivity=sensitivity), 800
    quiet = device_of(circuit=memory(1e-12), record=None, sensitivity=sensitivity)
    zero = 0 * device.setpoint
    flips = quiet.circuit(zero).compile_detector_sampler(seed=1).sample(500 * 1000).reshape(500, 1000, -1)
    shots = flips ^ EVENTS
    means, variance = shots.mean((0, 1)), shots.mean(2).var(0, ddof=1).mean() / 1000
    rates = device.measure([zero] * windows, 1000)
    error = np.sqrt(flips.mean((0, 1)) / 500_000)
    assert (np.abs(device.expected_rates(zero) - means) < 4.5 * error).all()
    assert (np.abs(rates.mean(0) - device.expected_rates(zero)) < 4.5 * error).all()
    assert rates.mean(1).var() == pytest.approx(variance, rel=0.2)
    assert rates.var(0).sum() / 24**2 < 0.75 * variance  # which independent flips would give


def test_a_window_of_any_length_is_near_its_exact_rates():
    device = device_of()
    assert device.measure(0 * device.setpoint, 10**12) == pytest.approx(
        device.expected_rates(0 * device.setpoint), abs=1e-5
    )


def test_the_record_replaces_all_the_circuits_noise():
    text = "HERALDED_ERASE(.3) 0\nE(.2) X0\nDEPOLARIZE1(.1) 0\nM(.1) 0\nDETECTOR rec[-2]\nDETECTOR rec[-1]"
    device = device_of(circuit=stim.Circuit(text), record=[[1, 0], [0, 0]], sampler="stim")
    assert device.measure(device.setpoint, 1000).tolist() == [0.5, 0]


def test_folding_averages_the_same_windows():
    plain, folded = device_of(), device_of(fold=True)
    fold, zero = plain.problem.fold, 0 * plain.setpoint
    rates = folded.measure(zero, 700)
    assert len(fold(rates)) < 24 and rates == pytest.approx(
        fold(plain.measure(zero, 700))[plain.problem.detector_group]
    )


def test_members_of_a_vector_env_are_single_envs_and_latency_passes_in_the_record():
    arguments = {**ARGUMENTS, "shots": 70, "hardware": Hardware(latency=11, crosstalk=0.1)}
    envs, env = (
        gymnasium.make_vec("StimCalib-v0", 2, **arguments),
        gymnasium.make("StimCalib-v0", **arguments),
    )
    assert np.array_equal(envs.reset(seed=3)[0][1], env.reset(seed=4)[0])
    assert np.array_equal(
        envs.step(np.ones(envs.action_space.shape))[0][1], env.step(np.ones(env.action_space.shape))[0]
    )
    env.reset(seed=0, options={"drift": "none"})
    assert env.step(np.zeros(env.action_space.shape))[0] == pytest.approx(recorded(81, 70).mean(0))


@pytest.mark.parametrize("held", [2**20, 100], ids=["in memory", "on disk"])
def test_copies_go_on_alike(held, tmp_path, monkeypatch):
    monkeypatch.setattr(event_counts, "_HELD", held)
    path = save(tmp_path / "events.dat")
    env = gymnasium.make("StimCalib-v0", circuit=CIRCUIT, record=path, record_format="b8", shots=700)
    rebuilt, same = (
        gymnasium.make(EnvSpec.from_json(env.spec.to_json())),
        gymnasium.make("StimCalib-v0", **ARGUMENTS, shots=700),
    )
    for each in (env, rebuilt, same):
        each.reset(seed=0)
    pickled, action = pickle.dumps(env), np.ones(env.action_space.shape)
    first, *others = (
        each.step(action)[0] for each in (copy.deepcopy(env), pickle.loads(pickled), env, rebuilt, same)
    )
    assert (np.array(others) == first).all()
    save(path, EVENTS[:500])
    if held == 100:
        with pytest.raises(ValueError, match="has changed"):
            pickle.loads(pickled)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"hardware": "superconducting"},
            "cannot add floor_spread, defects, floor_wander, bursts; pass hardware=",
        ),
        ({"record": EVENTS[:, :20]}, "20 bits.* 24 detectors"),
        ({"sweep": EVENTS}, "sweep goes with"),
        ({"record_kind": "raw"}, "unknown record_kind"),
        ({"record": EVENTS / 2}, "zeros and ones"),
        ({"record": 5}, "must be a path"),
        ({"record": None, "record_format": "b8"}, "needs a record"),
    ],
)
def test_what_does_not_fit_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        device_of(**arguments)


def test_what_would_mislead_is_refused_but_it_renders():
    from selfcal_gym import functional

    env = gymnasium.make("StimCalib-v0", **ARGUMENTS, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().ndim == 3
    with pytest.raises(ValueError, match="no logical error rate"):
        env.unwrapped.device.circuit(env.unwrapped.control)
    with pytest.raises(ValueError, match="cannot replay a record"):
        functional.make("StimCalib-v0", **ARGUMENTS)


def test_a_suite_counts_a_record_by_its_content(tmp_path):
    CIRCUIT.to_file(tmp_path / "a.stim")
    task = '[[tasks]]\nenv = "StimCalib-v0"\nargs = { circuit = "a.stim", record = "a.b8" }'
    (tmp_path / "suite.toml").write_text(f'agents = ["fixed"]\nseeds = [0]\n{task}')
    keys = []
    for events in (EVENTS, EVENTS, EVENTS[::-1]):
        save(tmp_path / "a.b8", events)
        (job,) = load_suite(str(tmp_path / "suite.toml")).jobs()
        keys.append(job.key)
    assert keys[0] == keys[1] != keys[2]
    scores = run("StimCalib-v0", "fixed", env={**job.task.args, **job.files}, budget=5000).scores
    assert scores["oracle_rate"] == pytest.approx(EVENTS.mean()) and scores["regret"] == pytest.approx(1)


def test_an_agent_calibrates_on_the_public_record(shared):
    env = {
        "circuit": shared / "hardware/circuit_noisy.stim",
        "record": shared / "hardware/detection_events.b8",
    }
    scores = run("StimCalib-v0", "masked-spsa", env=env, preset="tuned", budget=400_000).scores
    assert scores["oracle_rate"] == pytest.approx(0.1231025) and scores["gap_closed"] > 0.5
