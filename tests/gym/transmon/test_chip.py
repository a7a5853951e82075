"""The transmon chip's physics, against Stim, a state vector and plain Hamiltonians."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import selfcal_gym
from selfcal_benchmarks.scoring.logical import decoded_rates
from selfcal_benchmarks.studies.devices.transmon import coherent_rates
from selfcal_gym.transmon import physics
from selfcal_gym.transmon.device import TransmonDevice


def chip(seed=0, **arguments):
    device = TransmonDevice(**arguments)
    device.reset(seed)
    return device


def excess(device, **offsets):
    """Of the mean rate. A keyword is a control's name, with underscores for its dots and its dash."""
    names = [name.replace(".", "_").replace("-", "_") for name in device.problem.control_names]
    control = device.setpoint
    for name, offset in offsets.items():
        control[names.index(name)] += offset / device.gate_errors.omega.T.ravel()[names.index(name)]
    return device.expected_rates(control).mean() - device.oracle_rate


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    st.integers(2, 4),
    st.integers(1, 5),
    st.sampled_from("zx"),
    st.booleans(),
    st.sampled_from([None, "superconducting"]),
    st.integers(0, 10**6),
)
def test_exact_rates_are_those_of_stims_error_model(
    rates_of, distance, rounds, basis, twirl, hardware, clock
):
    device = chip(clock, distance=distance, rounds=rounds, basis=basis, twirl=twirl, hardware=hardware)
    device.clock = clock
    control = np.random.default_rng(clock).uniform(-1, 1, device.problem.num_controls)
    np.testing.assert_allclose(device.expected_rates(control), rates_of(device.circuit(control)), rtol=1e-9)
    assert device.oracle_rate == pytest.approx(rates_of(device.circuit(device.setpoint)).mean())


@pytest.mark.parametrize("basis", "zx")
def test_the_circuit_is_a_memory_of_its_distance_in_turns_and_czs(basis):
    device = chip(distance=5, basis=basis, rounds=3)
    circuit = device.circuit(device.setpoint)
    assert len(circuit.shortest_graphlike_error()) == 5
    layers = [op for op in circuit.without_noise().flattened() if op.name in ("H", "CZ", "MR")]
    first = [(op.name, len(op.targets_copy())) for op in layers[1:10]]
    turn, cz = ("H", 25), ("CZ", 40)
    assert first == [("H", 24), cz, turn, cz, cz, turn, cz, ("H", 24), ("MR", 24)]
    assert circuit.num_sweep_bits == 25


def test_gates_and_controls_have_names():
    problem = chip().problem
    assert problem.params_per_gate == 2
    counts = {kind: problem.gate_kind.count(kind) for kind in problem.gate_kind}
    assert counts == {"drive": 17, "frequency": 17, "coupler": 24, "phases": 24, "readout": 8}
    assert len(set(problem.control_names)) == 180
    assert {"q10.drive.amplitude", "q10-q11.phases.first"} <= set(problem.control_names)
    with pytest.raises(ValueError, match="gate_kind must be 2 names"):
        selfcal_gym.Problem(np.eye(2), gate_kind=["drive"])


def test_each_gate_moves_just_the_detectors_of_its_incidence():
    device = chip(drift="none")
    controls = device.setpoint + 0.3 * np.eye(90).repeat(2, axis=1)
    moved = np.abs(device.expected_rates(controls) - device.expected_rates(device.setpoint)) > 1e-12
    np.testing.assert_array_equal(moved.T, device.problem.incidence.toarray() > 0)


@pytest.mark.parametrize("seed", range(2))
def test_summed_angles_match_a_state_vector_and_twirled_gates_do_not(seed):
    """The rule leaves out how a swap interferes on a fresh measure qubit; the next test has swaps too."""
    exact, summed, twirled = coherent_rates(2, 150, seed, without=("coupler.coupling",))
    near, far = (np.sqrt(np.mean((rates / exact.mean(axis=0) - 1) ** 2)) for rates in (summed, twirled))
    assert near < 0.05 and far > 0.15


@pytest.mark.long
def test_summed_angles_match_a_state_vector_of_17_qubits():
    exact, summed, _ = coherent_rates(3, 3, 0)
    assert np.sqrt(np.mean((summed / exact.mean(axis=0) - 1) ** 2)) < 0.1


def test_two_phases_on_one_qubit_cancel_unless_twirled():
    one, other = {"q10_q11_phases_first": 0.5}, {"q10_q16_phases_first": -0.5}
    summed, twirled = chip(drift="none"), chip(drift="none", twirl=True)
    assert excess(summed, **one) > 1e-5 and abs(excess(summed, **one, **other)) < 1e-15
    assert excess(summed, **one, q10_q16_phases_first=0.5) == pytest.approx(
        4 * excess(summed, **one), rel=0.02
    )
    assert excess(twirled, **one, **other) == pytest.approx(2 * excess(twirled, **one), rel=0.02)


def test_the_sizes_of_a_cz_follow_from_its_hamiltonian():
    def amplitude(coupling, megahertz):
        """Of the state 11 after 30 ns beside the state 20, with a coupling of 1 for a full turn."""
        g = coupling * np.pi / 0.030
        return expm(-0.030j * np.array([[0, g], [g, 2 * np.pi * megahertz]]))[0, 0]

    phase, leaked = abs(np.angle(-amplitude(1, 1))), 1 - abs(amplitude(1.01, 0)) ** 2
    assert (phase, leaked) == pytest.approx((0.094, 1e-3), rel=0.02)
    assert phase == pytest.approx(physics.CONDITIONAL_PHASE / 2, rel=1e-3)
    assert leaked == pytest.approx(np.sin(physics.CZ_LEAKAGE / 6 / 2) ** 2)
    assert pytest.approx(0.19, abs=0.002) == physics.DETUNED_PHASE / 0.5
    missed = abs(expm(-0.5j * 1.01 * np.pi * np.array([[0, 1], [1, 0]]))[0, 0]) ** 2
    assert missed == pytest.approx(2.5e-4, rel=0.02)
    assert missed == pytest.approx(np.sin(2 * physics.OVER_ROTATION / 15 / 2) ** 2)


def test_readout_errs_when_too_weak_and_disturbs_when_too_strong():
    device = chip(drift="none", rounds=1)  # nothing follows the last reset
    assert excess(device, q9_readout_power=-0.5) > 1e-4 and abs(excess(device, q9_readout_power=0.5)) < 1e-15
    assert excess(chip(drift="none"), q9_readout_power=0.5) > 1e-4


def test_a_calibrated_chip_has_a_real_ones_rates_and_gains_from_distance():
    small, large = (chip(distance=distance, rounds=10) for distance in (3, 5))
    assert 0.055 < large.oracle_rate < 0.1
    few, many = (decoded_rates(each, {"": each.setpoint}, 20_000, None, 0)[""] for each in (small, large))
    assert many.high < few.low


@pytest.mark.parametrize("pairs", [False, True])
@pytest.mark.parametrize("sampler", ["moments", "stim"])
def test_samplers_have_the_means_and_variances_of_real_shots(sampler, pairs):
    device, shots = chip(sampler=sampler, pairs=pairs, rounds=3, tls_time=10**9), 500
    circuit, problem = device.circuit(np.zeros(180)), device.problem
    ours = device.measure(np.zeros((1500, 180)), shots, pairs)
    events = circuit.compile_detector_sampler(seed=0).sample(1500 * shots).reshape(1500, shots, -1)
    theirs = np.array([[*each.mean(axis=0), *(problem.pair_rates(each) if pairs else [])] for each in events])
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), rtol=0.03)
    assert np.mean(ours.var(axis=0) / theirs.var(axis=0)) == pytest.approx(1, abs=0.05)
    assert ours.mean(axis=1).var() == pytest.approx(theirs.mean(axis=1).var(), rel=0.15)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"tls": 33}, "tls"),
        ({"tls_time": 0}, "tls_time"),
        ({"twirl": "no"}, "twirl"),
        ({"distance": 99}, "limit"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gymnasium.make("TransmonCalib-v0", **arguments)
