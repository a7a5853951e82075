"""`selfcal diagnose` finds what was put into shots that Stim sampled, and nothing else."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import stim

from selfcal_benchmarks.diagnosis import bursts, diagnose
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.studies.agents.record import agents_table
from selfcal_gym import Hardware


def memory(p, distance=3, rounds=3):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, after_clifford_depolarization=p
    )


def sample(circuit, shots, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(shots)


def add_burst(events, start, circuit, decay=250):
    """The errors of `circuit` come on top, in a share of the shots that decays."""
    hit = np.flatnonzero(np.random.default_rng(start).random(2000) < np.exp(-np.arange(2000) / decay))
    events[start + hit] ^= sample(circuit, len(hit), start)


def test_the_public_record(shared, selfcal):
    files = shared / "hardware/circuit_noisy.stim", shared / "hardware/detection_events.b8"
    found = json.loads(selfcal("diagnose", *files, "--json").stdout)
    events = stim.read_shot_data_file(path=str(files[1]), format="b8", num_detectors=40)
    assert found["shots"] == 50_000 and found["rates"] == events.mean(0).tolist()
    assert found["predicted"] == pytest.approx(
        sample(stim.Circuit.from_file(files[0]), 200_000).mean(0), abs=0.004
    )
    (burst,) = found["bursts"]
    assert burst == {
        "start": 44_495,
        "peak": pytest.approx(2.1, abs=0.1),
        "decay": pytest.approx(250, abs=26),
    }
    (row,) = (row for row in found["variance"] if row["shots"] == 500)
    assert row["mean_rate"] == pytest.approx(4.1, abs=0.1)
    assert row["mean_rate_without_bursts"] == pytest.approx(1.08, abs=0.1)
    assert found["hardware"]["bursts"] == 2e-5 and found["hardware"]["floor_wander"] > 0
    make_device("StimCalib-v0", {"circuit": files[0], "hardware": found["hardware"]})


@pytest.mark.parametrize(
    ("p", "shots"), [(0.02, 50_000), (1e-3, 50_000), (1e-5, 50_000), (0.02, 300), (0.02, 1)]
)
def test_shots_of_the_circuit_itself_show_nothing(p, shots):
    for seed in range(5):
        found = diagnose(memory(p), sample(memory(p), shots, seed))
        assert found.bursts == [] and found.gates == [] and found.hardware == Hardware()
        assert json.dumps(found.to_dict(), allow_nan=False)
        if p > 1e-4 and shots > 300:
            assert found.variances[100][1:3] == pytest.approx((1, 1), abs=0.25)


def test_bursts_are_found_once_each_even_beside_a_huge_one_and_across_segments(monkeypatch):
    monkeypatch.setattr(bursts, "_SEGMENT", 30_000)
    events, starts = sample(memory(0.01), 80_000), [0, 12_345, 29_990, 60_020]
    for start, p in zip(starts, (0.05, 0.3, 0.05, 0.05), strict=True):
        add_burst(events, start, memory(p))
    found = diagnose(memory(0.01), events)
    assert [burst.start for burst in found.bursts] == pytest.approx(starts, abs=25)
    assert [burst.decay for burst in found.bursts] == pytest.approx([250] * 4, rel=0.3)
    assert found.hardware == Hardware(bursts=5e-5)
    assert found.variances[500].mean_rate > 10 and found.quiet_variances[500].mean_rate < 1.4


def test_a_lasting_step_is_no_burst():
    events = np.concatenate([sample(memory(0.01), 30_500), sample(memory(0.03), 30_000)])
    assert diagnose(memory(0.01), events).bursts == []


def test_a_bad_gate_is_blamed():
    device = make_device("StimCalib-v0", {"circuit": memory(0.004, 5), "params_per_gate": 1, "drift": "none"})
    template = device.simulator.model.template
    pairs = {line.gate: line.targets for line in template.lines if line.gate >= 0 and " " in line.targets}
    for gate in list(pairs)[::20]:
        circuit = template.fill(0.03 * (np.arange(device.problem.num_gates) == gate))
        first = diagnose(memory(0.004, 5), sample(circuit, 30_000)).gates[0]
        assert sorted(map(int, pairs[gate].split())) in first.qubits
        assert first.fitted_error - first.nominal_error == pytest.approx(0.03, rel=0.3)


def test_gates_that_look_alike_are_one_suspect():
    text = "DEPOLARIZE1(0.01) 0 1 2\nX_ERROR({}) 0\nM 0 1 2\nDETECTOR rec[-2] rec[-3]\nDETECTOR rec[-1]"
    first = diagnose(stim.Circuit(text.format(0)), sample(stim.Circuit(text.format(0.04)), 50_000)).gates[0]
    assert first.qubits == [[0], [1]] and first.fitted_error == pytest.approx(0.08, rel=0.1)


@pytest.mark.parametrize(("spread", "wander"), [(0.5, 0), (0, 0.3), (0.5, 0.2)])
def test_the_mapping_roughly_recovers_a_simulated_device(spread, wander):
    circuit, hardware = memory(0.005, 5), Hardware(floor_spread=spread, floor_wander=wander)
    device, parts = make_device("StimCalib-v0", {"circuit": circuit, "hardware": hardware}), []
    device.reset(0)
    for index in range(10):
        device.clock = 4_000_000 * index
        parts.append(sample(device.circuit(device.setpoint), 10_000, index))
    found = diagnose(circuit, np.concatenate(parts)).hardware
    assert found.floor_spread == pytest.approx(spread, abs=0.2)
    assert found.floor_wander == pytest.approx(wander, rel=0.3)


def test_the_terminal_and_the_page(selfcal):
    memory(0).to_file("ideal.stim")
    events = sample(memory(0.01), 5000)
    add_burst(events, 1000, memory(0.05))
    stim.write_shot_data_file(data=events, path="<i>.dat", format="r8", num_detectors=24)
    command = ["diagnose", "ideal.stim", "<i>.dat", "--format", "r8"]
    assert "--noise" in selfcal(*command).stdout
    text = selfcal(*command, "--noise", 0.002, "--out", "page.html").stdout
    page = Path("page.html").read_text()
    for output in (text, page):
        assert all(part in output for part in ("5,000 shots", "1 burst", "floor_spread", "share of excess"))
    assert "<i>" not in page and re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 4
    assert "names no format" in selfcal(*command[:3], code=2).stderr
    assert "overwrite" in selfcal(*command, "--out", "ideal.stim", code=2).stderr


def test_the_study(selfcal):
    assert "needs circuit_noisy.stim" in selfcal("study", "record", code=2).stderr
    env = {"circuit": memory(0.01), "record": sample(memory(0.01), 100)}
    assert agents_table(env, ["fixed"], 10_000).rows == [["fixed", "1.000", "0.0%", "1.000"]]
