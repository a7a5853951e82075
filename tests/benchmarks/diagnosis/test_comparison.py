"""What has changed since a baseline, or within one record, and what is only another prepared state."""

import json
from pathlib import Path

import numpy as np
import pytest
import stim

from selfcal_benchmarks.diagnosis import diagnose
from selfcal_benchmarks.diagnosis.output.page import page
from selfcal_benchmarks.diagnosis.parts.terms import Part
from selfcal_benchmarks.studies.devices.suspects import Trials

NOISE = {"after_clifford_depolarization": 0.005, "before_measure_flip_probability": 0.01}
CIRCUIT = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=6, **NOISE).flattened()
SWEPT = CIRCUIT[:18] + stim.Circuit("CX sweep[0] 1") + CIRCUIT[18:]
GATE, OTHER, READOUT = Part("gate", (10, 11)), Part("gate", (2, 3)), Part("readout", (9,))


@pytest.fixture(scope="module")
def record():
    """Shots with these further errors, of a chip whose gate 16-17 is always bad."""
    trials = Trials(CIRCUIT)

    def make(seed, faults=(), shots=30_000):
        events = CIRCUIT.compile_detector_sampler(seed=seed).sample(shots)
        for number, (part, chance) in enumerate([(Part("gate", (16, 17)), 0.05), *faults], 1):
            events = trials.planted(events, part, chance, 1000 * number + seed)
        return events

    return make


def firsts(suspects):
    return [suspect.parts[0] for suspect in suspects]


def test_only_the_parts_that_changed_are_named_worse_or_better(record):
    found = diagnose(CIRCUIT, record(1, [(GATE, 0.02)]), baseline=record(2, [(OTHER, 0.03)], 20_000))
    (worse,), (better,) = found.gates, found.comparison.better
    assert worse.parts == [GATE] and worse.fitted_error - worse.nominal_error == pytest.approx(0.02, rel=0.25)
    assert OTHER in better.parts and better.nominal_error - better.fitted_error == pytest.approx(
        0.03, rel=0.25
    )
    assert Part("gate", (16, 17)) in firsts(found.fit.suspects)


def test_a_chip_that_stays_the_same_has_no_suspects(record):
    found = [diagnose(CIRCUIT, record(seed), baseline=record(seed + 50)) for seed in range(12)]
    assert sum(bool(each.gates or each.comparison.better or each.changes) for each in found) <= 1
    assert [each.comparison.common for each in found] == pytest.approx([1] * 12, abs=0.03)


def test_a_chip_that_is_worse_all_over_has_only_a_factor():
    today, yesterday = (
        stim.Circuit.generated(
            "surface_code:rotated_memory_z", distance=3, rounds=6, **{k: f * p for k, p in NOISE.items()}
        )
        .compile_detector_sampler(seed=0)
        .sample(30_000)
        for f in (1.5, 1)
    )
    found = diagnose(CIRCUIT.without_noise(), today, baseline=yesterday)
    assert not found.gates and found.comparison.common == pytest.approx(1.5, rel=0.05)


@pytest.mark.parametrize(
    ("today", "yesterday", "worse"),
    [(1, 0, {GATE.qubits}), (0, 0, {GATE.qubits, (9,), (1,)}), (None, None, {GATE.qubits, (9,)})],
    ids=["other", "same", "unknown"],
)
def test_another_prepared_state_is_no_change_of_the_chip(record, today, yesterday, worse):
    """In 1 a qubit is misread more. A change in every round counts unless the states are known to differ."""
    sweeps = [None if bit is None else np.full((30_000, 1), bit, bool) for bit in (today, yesterday)]
    events = record(3, [(READOUT, 0.03), (Part("readout", (1,)), 0.04), (GATE, 0.03)])
    found = diagnose(SWEPT, events, sweep=sweeps[0], baseline=record(4), baseline_sweep=sweeps[1])
    assert {part.qubits for part in firsts(found.gates)} == worse
    assert len(found.comparison.by_state) == 3 - len(worse)


def test_the_other_logical_state_is_no_change_of_the_chip():
    circuit = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=4, **NOISE)
    zeros, ones = (circuit.compile_sampler(seed=seed).sample(30_000) for seed in (0, 1))
    ones[:, -5:] ^= np.random.default_rng(0).random((30_000, 5)) > [0.04, 0, 0, 0.03, 0]  # some have decayed
    found = diagnose(circuit, ones, measurements=True, baseline=zeros)
    assert not found.gates and found.comparison.states == "other" and len(found.comparison.by_state) == 2


def test_a_record_says_which_part_changed_and_when(record):
    spells = [
        ((), 11_000),
        ([(GATE, 0.04)], 17_000),
        ([(GATE, 0.04), (READOUT, 0.05)], 14_000),
        ([(READOUT, 0.05)], 18_000),
    ]
    events = np.vstack([record(seed, faults, shots) for seed, (faults, shots) in enumerate(spells)])
    found = diagnose(CIRCUIT, events).changes
    assert [(each.part.parts[0].qubits, each.is_worse) for each in found] == [
        (GATE.qubits, True),
        ((9,), True),
        (GATE.qubits, False),
    ]
    assert [each.shot for each in found] == pytest.approx([11_000, 28_000, 42_000], abs=1000)


def test_the_command_takes_a_baseline_and_names_it_in_errors(record, selfcal):
    CIRCUIT.to_file("a.stim")
    np.save("today.npy", record(1, [(GATE, 0.03)]))
    np.save("yesterday.npy", record(2, [(OTHER, 0.03)]))
    np.save("narrow.npy", record(2)[:, :30])
    command = "diagnose", "a.stim", "today.npy", "--baseline"
    found = json.loads(selfcal(*command, "yesterday.npy", "--json", "--out", "page.html").stdout)
    assert found["gates"][0]["parts"] == ["gate 10-11"] and "gate 2-3" in found["better"][0]["parts"]
    assert max(found["parts"], key=lambda part: part["change"])["part"] == "gate 10-11"
    assert "Better than in the baseline" in Path("page.html").read_text()
    assert "in the baseline, cannot read" in selfcal(*command, "narrow.npy", code=2).stderr
    assert "overwrite" in selfcal(*command, "yesterday.npy", "--out", "yesterday.npy", code=2).stderr


@pytest.mark.long
@pytest.mark.parametrize("baseline", [False, True])
def test_the_page_fits_a_wide_and_a_narrow_screen(record, browser, tmp_path, baseline):
    found = diagnose(CIRCUIT, record(1, [(GATE, 0.03)]), baseline=record(2) if baseline else None)
    (tmp_path / "page.html").write_text(page(found, "A chip"))
    for width in (1200, 360):
        browser.open(tmp_path / "page.html", width)
        assert not browser.faults() and "gate 10-11" in browser.run("document.body.innerText")
        assert browser.run("[...document.images].filter(image => image.naturalWidth).length") == 11


@pytest.mark.long
def test_the_public_record_has_not_changed_though_its_prepared_states_have(d5):
    trials, events = d5
    for today, yesterday in [(events[1::2], events[::2]), (events[25_000:], events[:25_000])]:
        found = diagnose(trials.circuit, today, baseline=yesterday)
        assert not found.gates and not found.comparison.better
    assert found.comparison.by_state and not diagnose(trials.circuit, events).changes


@pytest.mark.long
def test_on_the_public_record_a_weak_fault_comes_first_against_a_baseline(d5):
    trials, events = d5
    even = trials.fit(events[::2])
    named = 0
    for seed, gate in enumerate(trials.parts("gate")[::2]):
        worse = trials.compare(trials.planted(events[1::2], gate, 0.01, seed), even).worse
        named += bool(worse) and gate in worse[0].parts
    assert named >= 36  # of 40. Stim's faults differ between CPUs, and the mean is near 39
