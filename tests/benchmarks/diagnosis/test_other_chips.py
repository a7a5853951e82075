"""Chips that come with no noise model and no reset, with flips, or as tables of counts."""

import dataclasses
import re
import tracemalloc

import gymnasium
import numpy as np
import pymatching
import pytest
import stim

from selfcal_benchmarks.diagnosis import diagnose


def chain(checks=8, rounds=8, gate=0.0, readout=0.0, idle=0.0, echo=(), worse=None):
    """A repetition code without resets. `worse` has the errors of some gates and readouts."""
    worse = worse or {}
    helpers = range(1, 2 * checks, 2)
    data = range(0, 2 * checks + 1, 2)
    lines = []
    for time in range(rounds):
        for pair in ((q + side, q) for side in (-1, 1) for q in helpers):
            lines.append("CX {} {}\nDEPOLARIZE2({}) {} {}".format(*pair, worse.get(pair, gate), *pair))
        lines += [f"X_ERROR({idle}) {q}" for q in data]
        lines += [f"M({worse.get(q, readout)}) {q}" for q in helpers]
        lines += [f"X_ERROR(1) {q}" for q in echo]
        for k in range(checks):
            lines.append(f"DETECTOR({k}, {time}) rec[{k - checks}]" + f" rec[{k - 3 * checks}]" * (time > 1))
    lines += [f"M({worse.get(q, readout / 2)}) {q}" for q in data]
    for k in range(checks):
        compared = (k - checks - 1 + offset for offset in (0, 1, -checks, -2 * checks))
        lines.append(f"DETECTOR({k}, {rounds}) " + " ".join(f"rec[{number}]" for number in compared))
    return stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))


IDEAL = chain().without_noise()
USUAL = {"gate": 0.004, "readout": 0.02, "idle": 0.01}


def measured(shots=30_000, seed=0, **changes):
    return chain(**USUAL | changes).compile_sampler(seed=seed).sample(shots)


def named(found):
    return [str(suspect.parts[0]) for suspect in found.gates]


@pytest.mark.parametrize("noise", [0, 0.0005, 0.004, 0.05])
def test_the_suspects_of_a_noiseless_circuit_do_not_depend_on_the_noise_given(noise):
    found = diagnose(IDEAL, measured(worse={(6, 7): 0.04, 11: 0.06}), noise=noise, measurements=True)
    errors = {str(each.parts[0]): (each.nominal_error, each.fitted_error) for each in found.gates}
    assert errors.keys() == {"gate 6-7", "readout 11"}
    assert errors["gate 6-7"][1] == pytest.approx(0.04, rel=0.2)
    assert errors["readout 11"] == pytest.approx((0.02, 0.06), rel=0.15)


@pytest.mark.parametrize("circuit", [IDEAL, chain(gate=0.004)], ids=["no noise", "gates alone"])
@pytest.mark.parametrize("changes", [{}, {"readout": 0.001, "gate": 0.02}, {"readout": 0.08, "idle": 0.03}])
def test_equal_parts_are_no_suspects_whatever_their_kind_errs(circuit, changes):
    found = diagnose(circuit, measured(**changes), measurements=True)
    assert not found.gates and not found.changes and not found.doubts
    assert found.fit.usual_rates == pytest.approx(found.rates, abs=0.012)


@pytest.mark.parametrize(
    ("swapped", "echo", "words"),
    [
        ([6], [], "swapped labels 0 and 1 in the readout of qubit 6"),
        ([5], [], "swapped labels 0 and 1 in the readout of qubit 5"),
        ([], [4], "an echo X on qubit 4 in each round"),
        ([], [2, 6, 10, 14], "; and an echo X on qubit 14 in each round"),
    ],
)
def test_a_flip_is_named_and_the_rest_is_fitted_without_it(swapped, echo, words):
    read = [*range(1, 16, 2)] * 8 + [*range(0, 17, 2)]
    shots = measured(echo=echo, worse={(10, 11): 0.05}) ^ np.isin(read, swapped)
    with pytest.warns(UserWarning, match=words):
        found = diagnose(IDEAL, shots, measurements=True)
    assert named(found) == ["gate 10-11"] and not found.bursts
    flipped = found.to_dict()["flipped"]
    assert flipped == np.flatnonzero(found.rates > 0.5).tolist() and found.predicted[flipped].min() > 0.5


@pytest.mark.parametrize("order", ["sorted", "sorted from the last bit", "by count", "as first seen"])
@pytest.mark.parametrize(("checks", "rounds", "shots"), [(2, 3, 200_000), (8, 3, 20_000), (8, 8, 20_000)])
def test_a_table_of_counts_has_no_time(order, checks, rounds, shots):
    raw = measured(shots, checks=checks, rounds=rounds)
    rows, first, counts = np.unique(raw, axis=0, return_index=True, return_counts=True)
    keys = {"by count": -counts, "as first seen": first, "sorted": np.arange(len(rows))}
    chosen = np.argsort(keys[order], kind="stable") if order in keys else np.lexsort(rows.T)
    circuit = chain(checks, rounds, **USUAL)
    with pytest.warns(UserWarning, match="no order in time"):
        found = diagnose(circuit, rows[chosen].repeat(counts[chosen], axis=0), measurements=True)
    assert not (
        found.bursts or found.variances or found.changes or found.gates or found.hardware.floor_wander
    )
    assert found.logical.per_shot == pytest.approx(
        diagnose(circuit, raw, measurements=True).logical.per_shot, rel=0.1
    )


def test_a_chip_that_is_quiet_for_a_while_is_no_table():
    shots = np.vstack([measured(gate=1e-5, readout=1e-5, idle=0), measured()])
    assert diagnose(IDEAL, shots, measurements=True).to_dict()["ordered"]


@pytest.mark.parametrize(
    ("circuit", "changes"),
    [(chain(**USUAL), {"worse": {5: 0.2}}), (chain(**USUAL), {"gate": 0.02}), (IDEAL, {"worse": {5: 0.1}})],
    ids=["one bad readout", "worse all over", "no noise"],
)
def test_the_suggested_device_has_the_records_mean_rate(circuit, changes):
    found = diagnose(circuit, measured(**changes), measurements=True)
    hardware = dataclasses.asdict(found.hardware)
    env = gymnasium.make(
        "StimCalib-v0", circuit=circuit, hardware=hardware, noise=found.noise, device_seed=None
    )
    rates = [env.reset(seed=seed)[1]["oracle_rate"] for seed in range(30)]
    assert np.mean(rates) == pytest.approx(found.rates.mean(), rel=0.1)


@pytest.mark.parametrize("kind", ["measurements", "logical 1", "appended", "apart", "none"])
def test_the_logical_error_rate_is_that_of_matching(kind):
    noisy = chain(2, 6, 0.02, 0.03, 0.02)
    raw = noisy.compile_sampler(seed=0).sample(20_000)
    events, flips = noisy.compile_m2d_converter().convert(measurements=raw, separate_observables=True)
    matching = pymatching.Matching(noisy.detector_error_model(decompose_errors=True))
    arguments = {
        "measurements": {"events": raw, "measurements": True},
        "logical 1": {"events": raw ^ (np.arange(15) >= 12), "measurements": True},
        "appended": {"events": np.hstack([events, flips])},
        "apart": {"events": events, "observables": flips},
        "none": {"events": events},
    }
    found = diagnose(noisy.without_noise(), **arguments[kind])
    if kind == "none":
        assert "--observables" in found.logical and found.to_dict()["logical"] is None
    else:
        assert found.logical.per_shot == pytest.approx(
            (matching.decode_batch(events) != flips).mean(), rel=0.08
        )
        assert (1 - (1 - 2 * found.logical.per_round) ** 6) / 2 == pytest.approx(found.logical.per_shot)


def test_rounds_and_stabilizers_are_those_of_the_circuit():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=4, after_clifford_depolarization=0.01
    )
    found = diagnose(circuit, circuit.compile_detector_sampler(seed=0).sample(30_000)).to_dict()
    x, y, time = np.transpose(list(circuit.get_detector_coordinates().values()))
    assert found["by_round"] == pytest.approx([np.array(found["rates"])[time == t].mean() for t in range(5)])
    qubits = {tuple(place): f"q{qubit}" for qubit, place in circuit.get_final_qubit_coordinates().items()}
    assert found["stabilizers"] == [qubits[place] for place in zip(x, y, strict=True)]
    gates = [part for part in found["parts"] if re.fullmatch(r"gate \d+-\d+", part["part"])]
    assert [part["fitted_error"] for part in gates] == pytest.approx([0.01] * 24, rel=0.3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("task", "distance", "rounds"),
    [("surface_code:rotated_memory_z", 7, 250), ("repetition_code:memory", 29, 1000)],
)
def test_memory_is_in_proportion_to_the_rounds(task, distance, rounds):
    peaks = []
    for length in (rounds // 5, rounds):
        circuit = stim.Circuit.generated(
            task, distance=distance, rounds=length, after_clifford_depolarization=0.005
        )
        events = circuit.compile_detector_sampler(seed=0).sample(2000, bit_packed=True)
        tracemalloc.start()
        assert not diagnose(circuit.without_noise(), events[:1000], baseline=events[1000:]).gates
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < min(6 * peaks[0], 2**30)
