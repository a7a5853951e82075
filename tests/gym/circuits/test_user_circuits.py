"""StimCalib-v0: the right rates are those that Stim samples from the user's circuit."""

import codecs
import re
import tracemalloc
import warnings

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from selfcal_benchmarks import run
from selfcal_benchmarks.loading.registry import make_device
from selfcal_gym.circuits.codes.uniform_noise import with_noise

WITH_GATES = [
    "bb18_choi_tags",
    "bb72_si1000",
    "color_phenom_mpp_d5",
    "repcode_pauli_channel1",
    "surface_d5_si1000",
]
PLAIN = "R 0 1\nCX 0 1\nDEPOLARIZE2(0.01) 0 1\nM 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]\n"
FEATURES = {
    "repeat": "R 0\nM 0\nREPEAT 3 {\nREPEAT 2 {\nDEPOLARIZE1(0.02) 0\nM 0\nDETECTOR rec[-1] rec[-2]\n}\n}",
    "tags": "R[a] 0\nDEPOLARIZE1[7](0.1) 0\nX_ERROR[0](0.05) 0\nI_ERROR[x{y}](0.2) 0\nM[#] 0\n"
    "DETECTOR[d] rec[-1]",
    "mpp": "MPP X0*X1 Z0*Z1\nDEPOLARIZE1(0.1) 0 1\nMPP(0.03) X0*X1 !Z0*Z1\nDETECTOR rec[-1] rec[-3]\n"
    "DETECTOR rec[-2] rec[-4]",
    "noisy measurement": "DEPOLARIZE1(0.05) 0\nMR(0.1) 0\nMPAD(0.2) 0\nDETECTOR rec[-2]\nDETECTOR rec[-1]",
    "pauli 1": "RX 0\nR 1\nPAULI_CHANNEL_1(0.2, 0, 0.1) 0 1\nMX 0\nM 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]",
    "pauli 2": "PAULI_CHANNEL_2(.1,0,0,.2,0,0,0,0,0,.05,0,0,0,0,.3) 0 1\nM 0 1\nDETECTOR rec[-1]\n"
    "DETECTOR rec[-1] rec[-2]",
    "sweep": "CX sweep[0] 0\nDEPOLARIZE1(0.1) 0\nM 0\nDETECTOR rec[-1]",
    "feedback": "H 0\nCX 0 1\nDEPOLARIZE2(0.1) 0 1\nM(0.05) 0\nCX rec[-1] 1\nM 1\nDETECTOR rec[-1]",
    "heralded": "HERALDED_ERASE(0.2) 0\nDEPOLARIZE1(0.01) 0\nHERALDED_PAULI_CHANNEL_1(.1,.05,0,.2) 0\nM 0\n"
    "DETECTOR rec[-1]\nDETECTOR rec[-2]\nDETECTOR rec[-3]\nDETECTOR rec[-1] rec[-3]",
    "else": "E(0.3) X0\nELSE_CORRELATED_ERROR(0.5) X0 Y1\nDEPOLARIZE1(0.01) 1\nM 0 1\nDETECTOR rec[-1]\n"
    "DETECTOR rec[-2]",
    "half and above": "X_ERROR(0.5) 0\nX_ERROR(0.8) 1\nX_ERROR(1) 2\nDEPOLARIZE1(0.1) 0 1 2\nM 0 1 2\n"
    "DETECTOR rec[-1]\nDETECTOR rec[-2]\nDETECTOR rec[-3]",
    "full mixing": "DEPOLARIZE1(0.75) 0\nDEPOLARIZE1(0.1) 1\nM 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]",
    "coordinates": "DEPOLARIZE1(0.1) 0\nM 0\nDETECTOR(1) rec[-1]\nSHIFT_COORDS(1, 2)\n"
    "DETECTOR(1,2,3,4,5) rec[-1]\nDETECTOR rec[-1]\nDETECTOR",
    "zero floor": "DEPOLARIZE1(0) 0\nM 0\nDETECTOR rec[-1]",
    "odd parity": "X 0\nDEPOLARIZE1(0.1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]",
}


def device_of(circuit, **arguments):
    device = make_device("StimCalib-v0", {"circuit": circuit, **arguments})
    device.reset(0)
    return device


def assert_like_sampled(rates, circuit, shots=100_000, own_shots=np.inf):
    sampled = circuit.compile_detector_sampler(seed=1).sample(shots).mean(axis=0)
    error = np.sqrt((sampled * (1 - sampled) + 1 / shots) * (1 / shots + 1 / own_shots))
    assert (np.abs(rates - sampled) < 5 * error).all()


def check_against_stim(source, circuit):
    device = device_of(source)
    zero = np.zeros(device.problem.num_controls)
    assert_like_sampled(device.expected_rates(device.setpoint), circuit)
    assert_like_sampled(device.measure(device.setpoint, 50_000), circuit, own_shots=50_000)
    assert_like_sampled(device.expected_rates(zero + 1), device.circuit(zero + 1))
    assert np.abs(device.expected_rates(zero + 1) - device.expected_rates(device.setpoint)).max() > 1e-3


@pytest.mark.parametrize("feature", FEATURES)
def test_features_give_stims_rates(feature, tmp_path):
    (tmp_path / "a.stim").write_text(FEATURES[feature])
    check_against_stim(tmp_path / "a.stim", stim.Circuit(FEATURES[feature]))


@pytest.mark.filterwarnings("ignore:the device starts saturated")
@given(st.lists(st.floats(0, 1 / 3), min_size=3, max_size=3), st.floats(0, 1))
def test_any_pauli_channel_is_exact(p, flip):
    text = f"PAULI_CHANNEL_1({p[0]}, {p[1]}, {p[2]}) 0\nM({flip}) 0\nDETECTOR rec[-1]"
    rate = device_of(stim.Circuit(text), drift="none").oracle_rate
    assert rate == pytest.approx((p[0] + p[1]) * (1 - flip) + (1 - p[0] - p[1]) * flip, abs=1e-9)


def test_a_gate_is_a_set_of_qubits_across_all_time():
    text = "DEPOLARIZE2(0.1) 0 1\nDEPOLARIZE2(0.2) 1 0\nDEPOLARIZE1(0.1) 0\nPAULI_CHANNEL_1(0,0,0.1) 0 1\n"
    assert device_of(stim.Circuit(text + "M 0\nDETECTOR rec[-1]")).problem.num_gates == 3


@pytest.mark.parametrize("name", WITH_GATES)
def test_public_circuits_give_stims_rates(name, shared):
    path = shared / "circuits" / f"{name}.stim"
    check_against_stim(path, stim.Circuit.from_file(path))


@pytest.mark.parametrize("name", WITH_GATES)
def test_lspsa_calibrates_public_circuits(name, shared):
    env = {"circuit": shared / "circuits" / f"{name}.stim", "params_per_gate": 2}
    budget = {"bb72_si1000": 4e9, "bb18_choi_tags": 4e9}.get(name, 1e9)
    settings = {"shots": 200_000, "radius": 0.2, "learning_rate": 0.05, "decay": 20}
    assert run("StimCalib-v0", "lspsa", env=env, settings=settings, budget=budget).scores["gap_closed"] > 0.9


@pytest.mark.parametrize("name", ["tagged_tiny", "high_prob_tiny", "surface_d3_noiseless"])
@pytest.mark.filterwarnings("ignore:the device starts saturated")
def test_public_circuits_without_gates_say_so(name, shared):
    with pytest.raises(ValueError, match=r"nothing to control.*noise=.*DEPOLARIZE"):
        device_of(shared / "circuits" / f"{name}.stim")
    device = device_of(shared / "circuits" / f"{name}.stim", noise=1e-3)
    assert_like_sampled(device.expected_rates(0 * device.setpoint), device.circuit(0 * device.setpoint))


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_x", "color_code:memory_xyz"])
def test_noise_gives_the_rates_of_stims_own_noisy_circuits(code):
    kinds = [
        "after_clifford_depolarization",
        "after_reset_flip_probability",
        "before_measure_flip_probability",
    ]
    ours = device_of(stim.Circuit.generated(code, distance=3, rounds=5), noise=0.004)
    stims = device_of(stim.Circuit.generated(code, distance=3, rounds=5, **dict.fromkeys(kinds, 0.004)))
    assert ours.expected_rates(ours.setpoint) == pytest.approx(stims.expected_rates(stims.setpoint), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "noisy"),
    [
        ("CX 0 1;CX 1 2", "CX 0 1;DEPOLARIZE2(.125) 0 1;CX 1 2;DEPOLARIZE2(.125) 1 2"),
        ("CX rec[-1] 0 1 2;CZ 3 sweep[0]", "CX rec[-1] 0 1 2;DEPOLARIZE2(.125) 1 2;CZ 3 sweep[0]"),
        ("REPEAT[r] 2 {;H[a] 0;}", "REPEAT[r] 2 {;H[a] 0;DEPOLARIZE1(.125) 0;}"),
        ("MRX(.25) !0", "DEPOLARIZE1(.1875) 0;MRX(.25) !0;Z_ERROR(.125) 0"),
        ("MZZ 0 1", "DEPOLARIZE2(.125) 0 1;MZZ(.125) 0 1"),
        (
            "MPP[m](.25) !X0*Y1*Z2 Z0*Z3",
            "DEPOLARIZE1(.125) 0 1 2;MPP[m](.3125) !X0*Y1*Z2;DEPOLARIZE2(.125) 0 3;MPP[m](.3125) Z0*Z3",
        ),
        ("SPP X0*X1*Z2", "SPP X0*X1*Z2;DEPOLARIZE1(.125) 0 1 2"),
        ("MPAD 0;HERALDED_ERASE(.5) 1;X_ERROR(.5) 1", "MPAD 0;HERALDED_ERASE(.5) 1;X_ERROR(.5) 1"),
    ],
)
def test_noise_goes_where_it_belongs(text, noisy):
    plain, noisy = (stim.Circuit(each.replace(";", "\n")) for each in (text, noisy))
    assert with_noise(plain, 0.125) == noisy


@pytest.mark.parametrize("noise", [-0.1, 0.5, "much", True])
def test_bad_noise_is_refused(noise):
    with pytest.raises(ValueError, match="noise must be"):
        device_of(stim.Circuit(PLAIN), noise=noise)


def test_a_random_detector_is_named():
    text = "RX 0\nREPEAT 50 {\nDEPOLARIZE1(0.1) 1\nM 1\nDETECTOR rec[-1]\n}\nM 0\nDETECTOR(3, 4) rec[-1]"
    with pytest.raises(ValueError, match=r"D50 \[coords \(3, 4\)\], because of .*RX.* on qubit 0"):
        device_of(stim.Circuit(text))


@pytest.fixture(scope="module")
def idle():
    """An idle channel in every tick, so that a gate's miscalibration acts 200 times."""
    qubits = " ".join(map(str, range(200)))
    idle = stim.Circuit(f"REPEAT 200 {{\nDEPOLARIZE1(1e-4) {qubits}\nTICK\n}}" + "\n")
    for qubit in range(0, 200, 2):
        idle += stim.Circuit(f"M {qubit} {qubit + 1}\nDETECTOR rec[-1] rec[-2]")
    return idle


@pytest.mark.filterwarnings("error")
def test_the_default_sensitivity_does_not_saturate(idle):
    device = device_of(idle)
    device.reset(1)
    assert 0.08 < device.expected_rates(0 * device.setpoint).mean() < 0.3


def test_a_circuit_that_starts_unsaturated_has_the_usual_sensitivity():
    default, usual = (device_of(stim.Circuit(PLAIN), **given) for given in ({}, {"sensitivity": 0.017}))
    default.reset(1), usual.reset(1)
    assert default.circuit(np.zeros(5)) == usual.circuit(np.zeros(5))


def test_a_sensitivity_that_saturates_gets_advice_that_works(idle):
    with pytest.warns(UserWarning, match="saturated.*lower sensitivity") as caught:
        device_of(idle, sensitivity=0.017)
    with warnings.catch_warnings(action="error"):
        device = device_of(idle, sensitivity=float(re.search(r"about (\S+),", str(caught[0].message))[1]))
    device.reset(1)
    assert 0.08 < device.expected_rates(0 * device.setpoint).mean() < 0.3


def test_a_saturated_floor_names_its_argument():
    with pytest.warns(UserWarning, match="even at the setpoint; lower noise"):
        device_of(stim.Circuit(PLAIN), noise=0.4)
    with pytest.warns(UserWarning, match="even at the setpoint; lower base_error"):
        make_device("SurfaceCalib-v0", {"base_error": 0.2})


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + PLAIN.encode(),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        ("# café [déjà\n" + PLAIN.replace("CX 0 1", "CX 0 1  # über")).encode(),
        ("# café\n" + PLAIN).encode("cp1252"),
    ],
    ids=["bom", "utf-16", "utf-16-be", "crlf", "cr", "accents", "cp1252"],
)
def test_files_read_alike_however_they_were_saved(data, tmp_path):
    (tmp_path / "a.stim").write_bytes(data)
    saved, clean = device_of(str(tmp_path / "a.stim")), device_of(stim.Circuit(PLAIN))
    assert saved.circuit(np.zeros(5)) == clean.circuit(np.zeros(5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no detectors"),
        ("HADAMARD 0", "Gate not found: 'HADAMARD'"),
        ("DEPOLARIZE1(0.1) 0\nM 0", "no detectors"),
        ("H 0\nDEPOLARIZE1(0.1) 0\nM 0\nDETECTOR rec[-1]", "non-deterministic detectors"),
        ("DEPOLARIZE1(0.9) 0\nM 0\nDETECTOR rec[-1]", "over-mixing"),
        ("DEPOLARIZE1(0.1) 0\nM 0\nDETECTOR rec[-2]", "before the beginning"),
        ("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]", "nothing to control; pass noise="),
        ("DEPOLARIZE1(0.1) 1\nM 0\nDETECTOR rec[-1]", "nothing to control; pass noise="),
        ("REPEAT 1000000000 {\n" + PLAIN + "}", "limit of 200,000"),
        ("REPEAT 1000000000 {\nH 5\n}\n" + PLAIN, "unrolled"),
        ("REPEAT 2 {\n" * 100_000, "nests"),
        ("H 16000000\n" + PLAIN, "qubits exceed"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_circuits_are_refused(text, message, tmp_path):
    (tmp_path / "a.stim").write_text(text)
    with pytest.raises(ValueError, match=message):
        device_of(tmp_path / "a.stim")


def test_bad_files_are_refused_unread(tmp_path):
    with (tmp_path / "large.stim").open("wb") as file:
        file.truncate(65 * 2**20)
    tracemalloc.start()
    for source, message in [("large.stim", "64 MB"), ("missing.stim", "No such file"), (".", "directory")]:
        with pytest.raises(ValueError, match=message):
            device_of(tmp_path / source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
    with pytest.raises(ValueError, match="or the path of"):
        device_of(None)
