"""Pairs of detectors: their groups, their exact rates, and their noise, against Stim."""

import itertools

import gymnasium
import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks.studies.devices.pair_noise import agreement
from selfcal_gym import Hardware, Problem, problem_of
from selfcal_gym.circuits.rates.pairs import MAX_PAIR_FLIPS
from selfcal_gym.gates.signals import Signals

SURFACE, BB = "SurfaceCalib-v0", "BBCalib-v0"


def device_of(env_id=SURFACE, **arguments):
    device = gymnasium.make(env_id, pairs=True, **arguments).unwrapped.device
    device.reset(0)
    return device


def zeros(device):
    return np.zeros(device.problem.num_controls)


def shared_strengths(circuit):
    """L_kl of every pair, from Stim's error model."""
    found = {}
    for error in circuit.detector_error_model().flattened():
        if error.type == "error":
            flipped = sorted(
                target.val for target in error.targets_copy() if target.is_relative_detector_id()
            )
            for pair in itertools.combinations(flipped, 2):
                found[pair] = found.get(pair, 0) - np.log1p(-2 * error.args_copy()[0]) / 2
    return found


@pytest.mark.parametrize(
    ("env_id", "arguments", "counts"),
    [(SURFACE, {"distance": 5}, (48, 218, 117)), (BB, {"rounds": 4}, (144, 2952, 540))],
)
def test_the_groups_and_the_directions_that_they_show(env_id, arguments, counts):
    problem = device_of(env_id, **arguments).problem
    directions = np.linalg.matrix_rank(Signals(problem).weights.toarray())
    assert (problem.detector_group.max() + 1, problem.num_pair_groups, directions) == counts


@pytest.mark.parametrize("case", [(SURFACE, {"hardware": "superconducting"}), (BB, {"rounds": 2})])
def test_pairs_and_their_strengths_are_those_of_stims_error_model(case):
    device = device_of(case[0], **case[1])
    problem, control = (
        device.problem,
        np.random.default_rng(0).uniform(-0.3, 0.3, device.problem.num_controls),
    )
    theirs = shared_strengths(device.circuit(control))
    ours = problem.pair_strengths(device.expected_rates(control), device.expected_pair_rates(control))
    assert [*map(tuple, problem.pairs.tolist())] == sorted(theirs)
    np.testing.assert_allclose(ours[problem.pair_group], [theirs[pair] for pair in sorted(theirs)], rtol=1e-6)


def test_the_mechanisms_are_nominal_and_hold_nothing_of_the_device():
    rough, ideal = device_of(hardware="superconducting", device_seed=1).problem, device_of(drift="none")
    flips, weights, strengths = rough.mechanisms
    np.testing.assert_array_equal(strengths, ideal.problem.mechanisms.strengths)
    np.testing.assert_allclose(-np.expm1(-2 * flips @ strengths) / 2, ideal.expected_rates(zeros(ideal)))
    np.testing.assert_allclose((2 * flips @ weights).toarray(), rough.incidence.toarray())
    control = np.full(rough.num_controls, 0.02)
    low, high = (shared_strengths(ideal.circuit(each)) for each in (0 * control, control))
    errors = 0.02**2 * ideal.gate_errors.omega.sum(axis=(0, 1))
    rises = [2 * (high[pair] - low[pair]) for pair in sorted(low)]
    np.testing.assert_allclose((rough.pair_incidence @ errors)[rough.pair_group], rises, rtol=0.003)


HEAVY = """
    X_ERROR(0.9) 0
    DEPOLARIZE1(0.01) 0 1 2
    PAULI_CHANNEL_2(0.01,0,0,0.02,0.05,0,0,0,0,0,0,0,0,0,0) 1 2
    E(0.7) X1 X2
    M 0 1 2
    DETECTOR rec[-3] rec[-2]
    DETECTOR rec[-2] rec[-1]
    DETECTOR rec[-1] rec[-3]
"""


@pytest.mark.parametrize("name", ["heavy", "color_phenom_mpp_d5", "repcode_pauli_channel1"])
def test_exact_pairs_of_a_users_circuit_are_those_of_stims_shots(request, name):
    circuit = (
        stim.Circuit(HEAVY)
        if name == "heavy"
        else request.getfixturevalue("shared") / "circuits" / f"{name}.stim"
    )
    device, shots = device_of("StimCalib-v0", circuit=circuit), 100_000
    events = device.circuit(zeros(device)).compile_detector_sampler(seed=0).sample(shots)
    exact, lab = device.expected_pair_rates(zeros(device)), problem_of(circuit, 5, pairs=True)
    measured = device.measure(zeros(device), shots, pairs=True)[device.problem.num_detectors :]
    for found in (lab.pair_rates(events), measured):
        assert (np.abs(found - exact) < 5 * np.sqrt(exact * (1 - exact) / shots)).all()


@given(st.integers(0, 99), st.integers(1, 70), st.sampled_from([bool, np.uint8, float]))
def test_pair_rates_count_the_shots_in_which_exactly_one_fired(seed, shots, dtype):
    problem = device_of(distance=2).problem
    events = np.random.default_rng(seed).random((shots, problem.num_detectors)) < 0.3
    each = np.array([(events[:, first] != events[:, second]).mean() for first, second in problem.pairs])
    expected = [each[problem.pair_group == group].mean() for group in range(problem.num_pair_groups)]
    np.testing.assert_allclose(problem.pair_rates(events.astype(dtype)), expected)


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SURFACE, {"drift": "none"}),
        (SURFACE, {"drift": "step"}),
        pytest.param(SURFACE, {"drift": "step", "distance": 5}, marks=pytest.mark.long),
        pytest.param(BB, {"drift": "none", "rounds": 3}, marks=pytest.mark.long),
    ],
)
def test_the_fast_sampler_has_the_noise_of_real_shots(env_id, arguments):
    device = device_of(env_id, sampler="moments", **arguments)
    found = agreement(device, zeros(device), 2000, 20_000)
    assert max(map(abs, found[:3])) < 0.1 and found.gain > 1.7


@pytest.mark.parametrize("fold", [False, True])
def test_the_covariance_that_agents_compute_is_that_of_real_shots(fold):
    device = device_of(drift="none", base_error=4e-3, sampler="stim", fold=fold)
    problem, signals = device.problem, Signals(device.problem)
    measured = device.measure(np.zeros((3000, problem.num_controls)), 512, pairs=True)
    theirs = 512 * np.cov(signals.read(*np.hsplit(measured, [problem.num_detectors])))
    ours = signals.covariance(problem.mechanisms.strengths, fold).toarray()
    spreads = np.sqrt(np.outer(ours.diagonal(), ours.diagonal()))
    # It leaves out how the chance coincidences of two different groups covary.
    assert np.abs((ours - theirs) / spreads)[ours / spreads > 0.1].max() < 0.15
    assert np.abs((ours - theirs) / spreads).mean() < 0.03 and np.triu(ours / spreads, 1).max() > 0.5


def test_folding_keeps_the_noise_of_the_pairs():
    covariances = []
    for fold in (False, True):
        device = device_of(fold=fold)
        rates, pairs = np.hsplit(device.measure(np.zeros((20_000, 205)), 2000, pairs=True), [48])
        folded = device.problem.fold(rates)[:, device.problem.detector_group]
        assert np.allclose(folded, rates) == fold
        covariances.append(np.cov(Signals(device.problem).read(folded, pairs)))
    spreads = np.sqrt(np.outer(*[covariances[0].diagonal()] * 2))
    assert np.abs((covariances[1] - covariances[0]) / spreads).max() < 0.08


def test_auto_takes_real_shots_for_few_events_and_for_strong_errors():
    def is_real(shots, control):
        device = device_of(drift="none")
        pairs = device.measure(control + zeros(device), shots, pairs=True)[48:]
        counts = pairs * shots * np.bincount(device.problem.pair_group)
        return np.allclose(counts, np.rint(counts))

    assert [is_real(100, 0), is_real(2000, 0), is_real(2000, 0.2), is_real(2000, 1)] == [
        True,
        False,
        False,
        True,
    ]


@pytest.mark.parametrize("sampler", ["moments", "stim"])
def test_bursts_raise_pairs_as_they_raise_rates(sampler):
    device = device_of(sampler=sampler, hardware=Hardware(bursts=2e-3))
    exact = np.append(device.expected_rates(zeros(device)), device.expected_pair_rates(zeros(device)))
    rises = device.measure(zeros(device), 300_000, pairs=True) / exact
    assert rises[:48].mean() > 1.3 and rises[48:] == pytest.approx(rises[:48].mean(), rel=0.03)


@pytest.mark.parametrize("fold", [False, True])
def test_a_record_gives_its_own_pairs_and_miscalibration_adds_to_them(repetition_code, fold):
    events = repetition_code.compile_detector_sampler(seed=0).sample(40_000)
    arguments = {"circuit": repetition_code, "fold": fold}
    device, simulated = (device_of("StimCalib-v0", **arguments, **more) for more in ({"record": events}, {}))
    size = device.problem.num_detectors
    found = device.measure([device.setpoint] * 2, 999, pairs=True)[:, size:]
    np.testing.assert_allclose(
        found, [device.problem.pair_rates(part) for part in (events[:999], events[999:1998])]
    )
    drifted = device.measure(zeros(device), 38_000, pairs=True)[size:]
    assert drifted == pytest.approx(simulated.expected_pair_rates(zeros(device)), rel=0.08)
    with pytest.warns(UserWarning, match="real shots"):
        device_of("StimCalib-v0", **arguments, record=events, sampler="moments")


def test_what_has_no_pairs_or_too_many_says_so():
    lone = stim.Circuit("DEPOLARIZE1(0.01) 0\nM 0\nDETECTOR rec[-1]")
    wide = stim.Circuit("DEPOLARIZE1(0.01) 0\nM 0\n" + "DETECTOR rec[-1]\n" * 7000)
    plain, problem = gymnasium.make(SURFACE).unwrapped.device, device_of().problem
    for call, message in [
        (lambda: problem_of(lone, pairs=True), "no error in this circuit flips two"),
        (lambda: problem_of(wide, pairs=True), f"limit is {MAX_PAIR_FLIPS:,}"),
        (lambda: gymnasium.make("Rydberg412-v0", pairs=True), "has no pairs"),
        (lambda: gymnasium.make(SURFACE, pairs="yes"), "pairs"),
        (lambda: plain.measure(zeros(plain), 10, pairs=True), "pass pairs=True"),
        (lambda: plain.problem.pair_rates(np.zeros((1, 48))), "pass pairs=True"),
        (lambda: problem.pair_rates(np.zeros((5, 6))), r"shape \(shots, 48\)"),
        (lambda: problem.pair_rates(np.full((5, 48), 2)), "zeros and ones"),
        (lambda: Problem(problem.incidence, pairs=problem.pairs), "together"),
        (lambda: Problem(problem.incidence, pairs=[[0, 48]], mechanisms=problem.mechanisms), "from 0 to 47"),
        (lambda: Problem([[1], [1]], pairs=[[0, 1]], mechanisms=problem.mechanisms), "must have the shapes"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert (plain.problem.pairs, plain.problem.pair_group, plain.problem.mechanisms) == (None, None, None)
