"""The surface and BB circuits, against published counts and Stim's own error model."""

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks.loading.registry import make_device
from selfcal_gym.circuits.codes import surface
from selfcal_gym.circuits.response import sensitivities


def surface_device(**arguments):
    return make_device("SurfaceCalib-v0", arguments)


def bb_device(**arguments):
    return make_device("BBCalib-v0", arguments)


@pytest.mark.parametrize(
    ("distance", "detectors", "controls", "oracle", "uncorrected"),
    [
        (3, 48, 205, 0.01304, 0.0624),
        (5, 240, 645, 0.01522, 0.0863),
        (7, 672, 1325, 0.01628, 0.0922),
        (9, 1440, 2245, 0.01690, 0.0930),
        (11, 2640, 3405, 0.01732, 0.0988),
        (13, 4368, 4805, 0.01761, 0.0988),
    ],
)
def test_surface_code_matches_the_paper(distance, detectors, controls, oracle, uncorrected):
    device = surface_device(distance=distance, device_seed=None)
    assert (device.problem.num_detectors, device.problem.num_controls) == (detectors, controls)
    assert device.oracle_rate == pytest.approx(oracle, abs=5e-6)
    rates = []
    for seed in range(20):
        device.reset(seed)
        rates.append(device.expected_rates(np.zeros(controls)).mean())
    # The paper's figure is one draw, and draws scatter by 8% at d=3.
    assert np.mean(rates) == pytest.approx(uncorrected, rel=0.16 if distance == 3 else 0.06)


@pytest.mark.parametrize(
    ("code", "detectors", "controls", "oracle"),
    [
        (72, 432, 2880, 0.03695),
        (90, 900, 3600, 0.03785),
        (108, 1080, 4320, 0.03785),
        (144, 1728, 5760, 0.03808),
    ],
)
def test_bb_counts_and_oracle_rates(code, detectors, controls, oracle):
    device = bb_device(code=code)
    assert (device.problem.num_detectors, device.problem.num_controls) == (detectors, controls)
    assert device.oracle_rate == pytest.approx(oracle, abs=5e-6)


def test_the_size_that_sivak_et_al_simulate():
    assert surface_device(distance=15, params_per_gate=30).problem.num_controls == 38_670


@pytest.mark.parametrize("basis", "zx")
@pytest.mark.parametrize(("code", "k"), [(72, 12), (90, 8), (108, 8), (144, 12), (288, 12)])
def test_bb_circuit_is_a_memory_of_k_qubits(code, k, basis):
    device = bb_device(code=code, rounds=2, basis=basis)
    circuit = device.circuit(device.setpoint)
    assert circuit.num_observables == k
    circuit.detector_error_model()  # raises if a detector or an observable is random
    layers = [item.targets_copy() for item in circuit.flattened() if item.name == "CX"]
    assert len(layers) == 14
    assert all(len(layer) == len(set(layer)) for layer in layers)


def test_bb_observables_are_independent_logical_operators():
    device = bb_device(code=72, rounds=1)
    circuit = device.circuit(device.setpoint).without_noise()
    final = max(index for index, item in enumerate(circuit) if item.name == "M")
    circuit.insert(final, stim.CircuitInstruction("X_ERROR", range(72), [0.5]))
    events, flips = circuit.compile_detector_sampler(seed=0).sample(400, separate_observables=True)
    assert rank(np.hstack([events, flips])) == rank(events) + 12


def rank(bits):
    bits, found = bits.copy(), 0
    for column in range(bits.shape[1]):
        if (rows := np.flatnonzero(bits[:, column])).size:
            bits[rows] ^= bits[rows[0]].copy()
            found += 1
    return found


def test_user_polynomials():
    named, spelled = bb_device(code=72), bb_device(code={"l": 6, "m": 6, "a": (3, 1, 2), "b": (3, 1, 2)})
    assert named.circuit(np.zeros(2880)) != bb_device(code=72, rounds=3).circuit(np.zeros(2880))
    assert named.oracle_rate == spelled.oracle_rate
    small = bb_device(code={"l": 3, "m": 3, "a": (1, 0, 1), "b": (1, 0, 1)}, rounds=3)
    assert small.problem.num_detectors == 54
    assert small.circuit(small.setpoint).num_observables == 4  # the [[18,4]] code


@pytest.mark.parametrize(
    ("build", "arguments"),
    [
        (surface_device, {"distance": 2}),
        (surface_device, {"distance": 3, "rounds": 1}),
        (surface_device, {"distance": 3, "base_error": 0}),
        pytest.param(  # at the cap
            surface_device,
            {"distance": 3, "sensitivity": 5},
            marks=pytest.mark.filterwarnings("ignore:the device starts saturated"),
        ),
        (surface_device, {"distance": 4, "basis": "x", "params_per_gate": 2}),
        (surface_device, {"distance": 5, "rounds": 40, "base_error": 0.01}),
        (bb_device, {"code": 72}),
        (bb_device, {"code": 90, "rounds": 3, "basis": "x"}),
    ],
)
def test_exact_rates_equal_stims_error_model(rates_of, build, arguments):
    device = build(**arguments)
    control = np.random.default_rng(0).uniform(-1, 1, device.problem.num_controls)
    expected = rates_of(device.circuit(control))
    np.testing.assert_allclose(device.expected_rates(control), expected, rtol=0, atol=1e-9)


@given(st.integers(2, 6), st.integers(1, 4), st.sampled_from("zx"))
def test_a_calibrated_device_is_stims_circuit_and_its_size_is_known_beforehand(distance, rounds, basis):
    device = surface_device(distance=distance, rounds=rounds, basis=basis)
    noise = ["after_clifford_depolarization", "before_round_data_depolarization"]
    noise += ["before_measure_flip_probability", "after_reset_flip_probability"]
    generated = stim.Circuit.generated(
        f"surface_code:rotated_memory_{basis}", distance=distance, rounds=rounds, **dict.fromkeys(noise, 1e-3)
    )
    assert device.circuit(device.setpoint).flattened() == generated.flattened()
    assert device.problem.num_detectors == surface.num_detectors(distance, rounds, basis)
    assert device.problem.num_gates == surface.num_gates(distance)


def test_incidence_is_the_slope_of_each_detector_against_each_gate():
    device = surface_device(distance=3, params_per_gate=1, drift="none", sensitivity=1e-5)
    oracle = device.expected_rates(np.zeros(41))
    rise = np.log(1 - 2 * oracle) - np.log(1 - 2 * device.expected_rates(np.eye(41)))
    slopes = (rise / device.gate_errors.omega.reshape(41, 1)).T
    np.testing.assert_allclose(device.problem.incidence.toarray(), slopes, rtol=5e-3, atol=1e-5)


def test_detectors_of_a_group_have_one_rate(rates_of):
    device = surface_device(distance=5)
    group = device.problem.detector_group
    rates = rates_of(device.circuit(np.zeros(645)))
    np.testing.assert_allclose(rates, device.problem.fold(rates)[group], atol=1e-12)
    assert group.max() < 60


@given(st.integers(1, 12), st.integers(0, 2**32))
def test_sensitivities_are_positive_semidefinite(params, seed):
    omega = sensitivities(10, params, 0.017, np.random.default_rng(seed).standard_normal)
    assert np.linalg.eigvalsh(omega).min() > -1e-15


def test_about_a_quarter_of_directions_are_flat():
    values = np.linalg.eigvalsh(sensitivities(2000, 5, 0.017, np.random.default_rng(0).standard_normal))
    assert 0.2 < (values < 1e-12).mean() < 0.3
