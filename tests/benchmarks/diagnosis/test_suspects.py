"""A fault that Stim plants on one part is blamed on that part."""

import json
import pickle

import numpy as np
import pymatching
import pytest
import stim

from selfcal_benchmarks.diagnosis import diagnose
from selfcal_benchmarks.diagnosis.output.page import page
from selfcal_benchmarks.diagnosis.parts.terms import Part, Parts
from selfcal_benchmarks.scoring.priors import circuit_with, nominal_errors
from selfcal_benchmarks.studies.devices.suspects import Trials, shared_strengths
from selfcal_gym.circuits.records import read_record

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z",
    distance=3,
    rounds=6,
    after_clifford_depolarization=0.005,
    before_measure_flip_probability=0.01,
    after_reset_flip_probability=0.002,
).flattened()


def sample(circuit, shots=30_000, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(shots)


@pytest.fixture(scope="module")
def trials():
    return Trials(CIRCUIT)


def test_each_gate_is_the_only_suspect_of_its_fault_and_intervals_hold(trials):
    held = []
    for seed, gate in enumerate(trials.parts("gate")):
        fit = trials.fit(trials.planted(sample(CIRCUIT, seed=seed), gate, 0.03, 100 + seed))
        (suspect,) = fit.suspects
        assert gate in suspect.parts and suspect.share > 0.7 and fit.unexplained < 0.1 and not fit.leaky
        held.append(suspect.interval[0] < suspect.nominal_error + 0.03 < suspect.interval[1])
        assert suspect.interval[1] - suspect.interval[0] < 0.01
    assert len(held) == 24 and sum(held) >= 20


def test_several_faults_do_not_hide_each_other(trials):
    events, gates = sample(CIRCUIT), trials.parts("gate")[::6]
    for seed, (gate, chance) in enumerate(zip(gates, (0.1, 0.06, 0.04, 0.02), strict=True), 1):
        events = trials.planted(events, gate, chance, seed)
    found = trials.fit(events).suspects
    assert {suspect.parts[0] for suspect in found} == set(gates) and found[0].parts[0] == gates[0]


@pytest.mark.parametrize("chance", [0.1, 0.5])
def test_a_bad_or_dead_readout_is_blamed_on_its_qubit(trials, chance):
    for seed, readout in enumerate(trials.parts("readout"), 1):
        first = trials.fit(trials.planted(sample(CIRCUIT), readout, chance, seed)).suspects[0]
        assert readout in first.parts and len(first.qubits) <= 2
        if first.parts[0].kind == "readout":
            assert first.fitted_error == pytest.approx(chance + first.nominal_error, rel=0.2)


def test_a_stuck_readout_is_blamed_and_post_selection_is_not():
    raw = CIRCUIT.compile_sampler(seed=0).sample(30_000)
    raw[:, 1:48:8] = False  # qubit 9
    with pytest.warns(UserWarning, match="readout may be stuck"):
        assert diagnose(CIRCUIT, raw, measurements=True).gates[0].qubits == [[9]]
    events = sample(CIRCUIT)
    with pytest.warns(UserWarning, match="post-selected"):
        found = diagnose(CIRCUIT, events[~events[:, -4:].any(axis=1)])
    assert found.gates == [] and json.dumps(found.to_dict(), allow_nan=False)
    assert "If the shots were post-selected" in page(found, "")


def test_parts_that_look_alike_are_one_suspect():
    text = "DEPOLARIZE1(0.01) 0 1 2\nX_ERROR({}) 0\nM 0 1 2\nDETECTOR rec[-2] rec[-3]\nDETECTOR rec[-1]"
    (first,) = diagnose(stim.Circuit(text.format(0)), sample(stim.Circuit(text.format(0.04)), 50_000)).gates
    qubits, _, fitted, _ = first
    assert qubits == [[0], [1]] and fitted == pytest.approx(0.08, rel=0.1)
    assert list(map(str, first.parts)) == ["idle 0", "idle 1", "readout 0", "readout 1"]
    assert pickle.loads(pickle.dumps(first)).interval == first.interval


def test_a_chip_that_is_worse_all_over_has_a_factor_and_no_suspect():
    worse = stim.Circuit(
        str(CIRCUIT)
        .replace("0.005", "0.01:")
        .replace("(0.01)", "(0.02)")
        .replace(":", "")
        .replace("0.002", "0.004")
    )
    found = diagnose(CIRCUIT, sample(worse))
    assert found.gates == [] and found.common_factor == pytest.approx(2, rel=0.05)
    assert found.fit.unexplained < 0.05


def test_what_no_part_can_cause_is_unexplained():
    events, rng = sample(CIRCUIT), np.random.default_rng(0)
    assert diagnose(CIRCUIT, events).fit.unexplained is None
    assert diagnose(CIRCUIT, events ^ (rng.random(events.shape) < 0.02)).fit.unexplained > 0.5
    # A leaked qubit reads at random until it returns.
    raw, leaked = CIRCUIT.compile_sampler(seed=0).sample(30_000), np.zeros(30_000, bool)
    for column in range(1, 48, 8):
        leaked = leaked & (rng.random(30_000) < 0.75) | (rng.random(30_000) < 0.03)
        raw[leaked, column] = rng.random(leaked.sum()) < 0.5
    found = diagnose(CIRCUIT, raw, measurements=True).to_dict()
    assert found["unexplained"] > 0.1 and found["leaky"] == [CIRCUIT.get_final_qubit_coordinates()[9]]


@pytest.mark.parametrize("factor", [1, 0.5, 2])
def test_the_parts_own_the_circuits_noise_in_any_form(factor, rates_of):
    text = """
        RX 0\nZ_ERROR({0}) 0\nR 1 2\nX_ERROR({0}) 1
        REPEAT 3 {{
            H 0\nDEPOLARIZE1({0}) 0 1\nCX 0 2 1 2\nDEPOLARIZE2({0}) 0 2
            H 0\nX_ERROR({0}) 2\nMR 2\nDETECTOR rec[-1]
        }}
        MPP({0}) X0*Z1\nDETECTOR rec[-1]\nMX({0}) 0\nDETECTOR rec[-1]\nMZZ({0}) 1 2\nDETECTOR rec[-1]"""
    parts = Parts(stim.Circuit(text.format(0.02)))
    errors = nominal_errors(parts.model, parts.base_error)
    named = {
        str(part) for part, error in zip(parts.parts, errors, strict=True) if error == pytest.approx(0.02)
    }
    assert named == {
        "reset 0",
        "reset 1",
        "gate 0",
        "idle 1",
        "gate 0-2",
        "readout 2",
        "readout 0-1",
        "readout 0",
        "readout 1-2",
    }
    wanted = rates_of(stim.Circuit(text.format(0.02 * factor)))
    assert rates_of(circuit_with(parts.model, factor * errors)) == pytest.approx(wanted, abs=1e-9)


def test_the_fitted_error_model_has_the_records_rates(trials, selfcal, rates_of):
    events = trials.planted(sample(CIRCUIT), trials.parts("gate")[5], 0.1, 1)
    CIRCUIT.to_file("a.stim")
    np.save("a.npy", events)
    found = json.loads(selfcal("diagnose", "a.stim", "a.npy", "--json", "--dem", "a.dem").stdout)
    model, pairs = stim.DetectorErrorModel.from_file("a.dem"), found["pairs"]
    assert model.num_observables == 1 and found["gates"][0]["qubits"] == [
        list(trials.parts("gate")[5].qubits)
    ]
    assert model.compile_sampler(seed=0).sample(200_000)[0].mean(0) == pytest.approx(
        events.mean(0), abs=0.008
    )
    assert shared_strengths(model, np.array(pairs["detectors"])) == pytest.approx(pairs["fitted"], abs=1e-6)
    assert pairs["measured"] == pytest.approx(pairs["fitted"], abs=0.005)


@pytest.mark.parametrize("step", [20, pytest.param(3, marks=pytest.mark.long)])
def test_a_fault_planted_on_the_public_record_is_among_the_first_two(d5, step):
    trials, events = d5
    faults = [(gate, 0.05) for gate in trials.parts("gate")[::step]]
    for seed, (part, chance) in enumerate(
        [*faults, (Part("readout", (25,)), 0.1), (Part("readout", (24,)), 0.5)]
    ):
        found = trials.fit(trials.planted(events, part, chance, seed)).suspects
        assert any(part in suspect.parts and len(suspect.parts) <= 3 for suspect in found[:2]), part


def test_the_public_records_pairs_are_those_of_its_authors_and_help_a_decoder(d5, shared):
    (trials, events), folder = d5, shared / "hardware/d5"
    fit, flips = trials.fit(events[::2]), read_record(folder / "obs_flips_actual.01", 1)
    theirs = shared_strengths(
        stim.DetectorErrorModel.from_file(folder / "pij_from_even_for_odd.dem"), fit.pairs
    )
    assert len(theirs) == 782 and round(np.corrcoef(fit.measured, theirs)[0, 1], 2) >= 0.99
    assert round(np.sqrt(np.mean((fit.measured - theirs) ** 2)), 4) <= 0.0024
    assert fit.matrix[0, 1] == pytest.approx(fit.measured[(fit.pairs == fit.matrix_detectors[:2]).all(1)][0])
    nominal, fitted = (
        (pymatching.Matching.from_detector_error_model(model).decode_batch(events[1::2]) != flips[1::2]).sum()
        for model in (trials.circuit.detector_error_model(decompose_errors=True), fit.error_model())
    )
    assert fitted < nominal


@pytest.mark.long
def test_the_public_runs_measurements_and_events_give_one_diagnosis(shared, selfcal):
    folder = shared / "hardware/d5"
    command = "diagnose", folder / "circuit_noisy.stim", "--json"
    events = selfcal(
        *command, folder / "detection_events.b8", "--observables", folder / "obs_flips_actual.01"
    )
    raw = selfcal(*command, folder / "measurements.b8", "--measurements", "--sweep", folder / "sweep.b8")
    found = json.loads(raw.stdout)
    assert found == json.loads(events.stdout) and not raw.stderr and not events.stderr
    assert np.mean(found["rates"]) == pytest.approx(0.140051, abs=1e-6)
    assert (
        found["state_changes"] == list(range(5000, 50_000, 5000)) and found["hardware"]["floor_wander"] == 0
    )
    assert "--sweep" in selfcal(*command, folder / "measurements.b8", code=2).stderr
    assert "sweep bits" in selfcal(*command, folder / "sweep.b8", code=2).stderr
    assert "--sweep" in selfcal(*command, folder / "measurements.b8", "--measurements", code=2).stderr
