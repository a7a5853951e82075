"""`selfcal diagnose` finds what was put into shots that Stim sampled, and nothing else."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import stim

from selfcal_benchmarks.diagnosis import diagnose
from selfcal_benchmarks.diagnosis.in_time import bursts
from selfcal_benchmarks.loading.registry import make_device
from selfcal_benchmarks.studies.agents.record import agents_table
from selfcal_gym import Hardware
from selfcal_gym.circuits.records.event_counts import Recording


def memory(p, distance=3, rounds=3):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, after_clifford_depolarization=p
    )


def sample(circuit, shots, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(shots)


def with_fault(circuit, start, fault):
    """With a further line after each one that starts so."""
    return stim.Circuit(re.sub(f"(?m)^{start} .*", rf"\g<0>\n{fault}", str(circuit.flattened())))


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
    assert found["hardware"]["bursts"] == 2e-5 and not found["warnings"]
    assert "may be a change of the prepared state" in selfcal("diagnose", *files).stdout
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


@pytest.mark.parametrize(("decay", "height"), [(300, 0.3), (20, 0.8)])
def test_a_burst_inside_a_long_shot_is_found(decay, height):
    """The short one raises its whole shot by less than a quarter."""
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=29, rounds=1000, after_clifford_depolarization=0.02
    )
    events, since = sample(circuit, 300), np.arange(circuit.num_detectors) // 28 - 300
    assert bursts.find_bursts(Recording(events, circuit.num_detectors)) == []
    for shot in (0, 100, 103):
        chance = (since >= 0) * height * np.exp(-since.clip(0) / decay)
        events[shot] ^= np.random.default_rng(shot).random(len(since)) < chance
    found = bursts.find_bursts(Recording(events, circuit.num_detectors))
    assert [burst.start for burst in found] == [0, 100, 103]
    assert [burst.decay for burst in found] == pytest.approx([decay / 1000] * 3, rel=0.6)


@pytest.mark.parametrize("told", ["nothing", "the circuit", "the sweep"])
def test_a_prepared_state_is_no_wander(told):
    """A prepared 1 decays at once. With sweep bits it also makes two readouts worse, in all rounds."""
    circuit, rng, parts, sweep = memory(0.01, rounds=5), np.random.default_rng(0), [], []
    for block in range(10):
        ones = [qubit for qubit in (1, 3, 5, 8, 10, 12, 15, 17, 19) if rng.random() < 0.5]
        chip = stim.Circuit(
            str(circuit.flattened()).replace("TICK", f"X_ERROR(0.04) {' '.join(map(str, ones))}\nTICK", 1)
        )
        if told != "nothing":
            chip = with_fault(chip, "MR", f"X_ERROR({0.03 * (block % 2)}) 9 13")
        parts.append(sample(chip, 5000, block))
        sweep += [[block % 2]] * 5000
    known = circuit if told == "nothing" else stim.Circuit("CX sweep[0] 1") + circuit
    found = diagnose(known, np.concatenate(parts), sweep=sweep if told == "the sweep" else None)
    assert found.quiet_variances[5000].stabilizers > 2 and found.hardware.floor_wander == 0
    if told == "nothing":
        assert found.hardware == Hardware()
    else:
        assert found.state_changes == list(range(5000, 50_000, 5000))
        assert diagnose(circuit, np.concatenate(parts)).hardware.floor_wander > 0


def test_wander_shows_through_prepared_states_that_recur():
    circuit = stim.Circuit("CX sweep[0] 1") + memory(0.01, rounds=5)
    events = np.concatenate(
        [sample(memory(0.01 + block / 2000, rounds=5), 5000, block) for block in range(10)]
    )
    assert diagnose(circuit, events, sweep=np.arange(50_000)[:, None] // 5000 % 2).hardware.floor_wander > 0
    with pytest.raises(ValueError, match="sweep has 7 shots, but the record has 50,000"):
        diagnose(circuit, events, sweep=np.zeros((7, 1), bool))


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
    events = sample(with_fault(memory(0.002), "CX 2 3", "DEPOLARIZE2(0.1) 2 3"), 5000)
    add_burst(events, 1000, memory(0.05))
    stim.write_shot_data_file(data=events, path="<i>.dat", format="r8", num_detectors=24)
    command = ["diagnose", "ideal.stim", "<i>.dat", "--format", "r8"]
    text = selfcal(*command, "--out", "page.html").stdout
    page = Path("page.html").read_text()
    for output in (text, page):
        assert all(part in output for part in ("5,000 shots", "1 burst", "floor_spread", "gate 2-3"))
    assert "<i>" not in page and re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 11
    assert "names no format" in selfcal(*command[:3], code=2).stderr
    assert "overwrite" in selfcal(*command, "--out", "ideal.stim", code=2).stderr
    assert "overwrite" in selfcal(*command, "--out", "a", "--dem", "a", code=2).stderr


def test_the_study(selfcal, monkeypatch):
    monkeypatch.delenv("SELFCAL_RECORDS", raising=False)
    assert "needs circuit_noisy.stim" in selfcal("study", "record", code=2).stderr
    env = {"circuit": memory(0.01), "record": sample(memory(0.01), 100)}
    assert agents_table(env, ["fixed"], 10_000).rows == [["fixed", "1.000", "0.0%", "1.000"]]
